package turn

import (
	"slices"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

// A turn takes longer than the airtime that was asked for: there is repair, and
// the grant and the acknowledgements may queue. The arbiter learns by how much,
// or under load it would serve one part after another that then just misses.
const (
	leastOverrun, mostOverrun = 0.125, 1.5 // as shares of that airtime
	// leastTelling is the least airtime from which a turn's length says anything.
	leastTelling = 10 * time.Millisecond
)

// learn takes the length of a turn that was asked for as work. Other turns than
// urgent ones make it fade, so that it cannot rule out every deadline for good.
func (a *Arbiter) learn(work, took time.Duration) {
	if !a.urgent {
		a.overrun -= a.overrun / 8
	} else if work > leastTelling {
		a.overrun += (min(float64(took)/float64(work)-1, mostOverrun) - a.overrun) / 8
	}
}

// feasible reports whether the station's deadline can be met if its turn starts now.
func (a *Arbiter) feasible(now time.Duration, s *Station) bool {
	takes := time.Duration(float64(s.ask.Work) * (1 + max(a.overrun, leastOverrun)))
	return s.due != Never && now+takes <= s.due && now >= s.shunned
}

// starved reports whether the station has no deadline, and is owed a turn all the same.
func (a *Arbiter) starved(now time.Duration, s *Station) bool {
	return s.due == Never && now-max(s.since, a.owedAt) > starvedAfter
}

// before is the order of service: a sender that is starved, then deadlines that can
// be met, earliest first, and then whoever has waited longest.
func (a *Arbiter) before(now time.Duration, s, other *Station) bool {
	if owed, rival := a.starved(now, s), a.starved(now, other); owed || rival {
		return owed && (!rival || s.since < other.since)
	}
	if urgent, rival := a.feasible(now, s), a.feasible(now, other); urgent || rival {
		return urgent && (!rival || s.due < other.due)
	}
	return s.since < other.since
}

// choose picks the next holder. It forgets requests that their deadline has ended.
func (a *Arbiter) choose(now time.Duration) (next *Station) {
	a.queue = slices.DeleteFunc(a.queue, func(s *Station) bool {
		s.wants = s.due == Never || s.ask.Flags&(wire.AskMore|wire.AskLate) != 0 || now+s.ask.Work/2 < s.due
		return !s.wants
	})
	for _, s := range a.queue {
		if next == nil || a.before(now, s, next) {
			next = s
		}
	}
	return next
}
