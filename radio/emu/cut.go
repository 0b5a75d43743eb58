package emu

import (
	"fmt"
	"sort"
	"time"
)

// Cut is a time in which a link loses everything, both ways, and gives no error.
// It runs on the link's clock, and does not repeat with the phases.
type Cut struct{ From, Until time.Duration }

func validateCuts(cuts []Cut) error {
	var restored time.Duration
	for i, c := range cuts {
		if c.From < restored || c.Until <= c.From {
			return invalid(fmt.Sprintf("Cuts[%d]", i), fmt.Sprintf("is from %v until %v: it must last, and begin at %v or later", c.From, c.Until, restored))
		}
		restored = c.Until
	}
	return nil
}

func (pt *Pattern) cut(t time.Duration) bool {
	cuts := pt.profile.Cuts
	i := sort.Search(len(cuts), func(i int) bool { return cuts[i].Until > t })
	return i < len(cuts) && cuts[i].From <= t
}
