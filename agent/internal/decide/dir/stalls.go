package dir

import (
	"math"
	"time"
)

const (
	// Stalls are told apart in octaves, from leastStall.
	leastStall, stallOctaves = time.Millisecond, 9
	// They are forgotten over stallMemory of sending. A new path is taken to
	// have been sending for priorSending, and to have been out for priorOut of that.
	stallMemory, priorSending, priorOut = 10 * time.Second, time.Second, 0.002
)

// stalls is how much of its time a path spends with its acknowledgements overdue, and by how much.
type stalls struct {
	at, overdue time.Duration // at the last look
	sending     bool          // since then

	// These are in seconds, and fade.
	busy float64
	over [stallOctaves]float64
}

// observe takes how overdue they are now. Until now that has been growing with the time.
func (s *stalls) observe(now, overdue time.Duration, sending bool) {
	if while := now - s.at; s.sending && while > 0 {
		keep := 1 / (1 + while.Seconds()/stallMemory.Seconds())
		s.busy = s.busy*keep + while.Seconds()
		for i := range s.over {
			s.over[i] = s.over[i]*keep + min(max(s.overdue+while-leastStall<<i, 0), while).Seconds()
		}
	}
	s.at, s.overdue, s.sending = now, overdue, sending
}

// beyond is the share of the time for which they are overdue by more than d.
func (s *stalls) beyond(d time.Duration) float64 {
	if d < leastStall {
		return 1
	}
	octave, share := math.Modf(min(math.Log2(float64(d)/float64(leastStall)), stallOctaves-1))
	i := int(octave)
	over := (1-share)*s.over[i] + share*s.over[min(i+1, stallOctaves-1)]
	return over/(s.busy+priorSending.Seconds()) + priorOut
}
