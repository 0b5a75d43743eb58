package emu

import (
	"math"
	"time"
)

// A packet that is reordered is held back for a time between these.
const (
	shortestHold = 5 * time.Millisecond
	longestHold  = 15 * time.Millisecond
)

// delayed returns when a packet arrives, if its transmission began at start and
// it would arrive at earliest with no extra delay. It updates inOrder, the time
// before which no later packet of that direction may arrive.
func (pt *Pattern) delayed(from Side, why purpose, start, earliest time.Duration, inOrder *time.Duration) time.Duration {
	p, arrival := &pt.profile, earliest
	if p.OrderedJitter > 0 {
		u := pt.draw(from, forOrderedJitter, pt.slot(from, start))
		*inOrder = max(*inOrder, arrival-time.Duration(math.Log1p(-u)*float64(p.OrderedJitter)))
		arrival = *inOrder
	}
	if p.Bunch > 0 {
		arrival = (arrival + p.Bunch - 1).Truncate(p.Bunch)
	}
	if p.Reorder > 0 {
		if u := pt.draw(from, forReorder, int64(start)) / p.Reorder; u < 1 {
			arrival += shortestHold + time.Duration(u*float64(longestHold-shortestHold))
		}
	}
	return arrival + time.Duration(pt.draw(from, why, int64(start))*float64(p.Jitter))
}
