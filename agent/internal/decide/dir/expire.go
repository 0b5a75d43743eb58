package dir

import (
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

// Patience is how long past its deadline a part that may have arrived waits
// for the receiver's word.
func Patience(rtt time.Duration) time.Duration { return 500*time.Millisecond + 4*rtt }

// longestStore bounds how long a receiver that says it is storing is believed.
const longestStore = 30 * time.Second

// Expire gives up on deadlines that cannot be met, and returns when to call it next.
func (s *Sender) Expire(now time.Duration) (wake time.Duration) {
	if wake = Never; len(s.live) == 0 {
		return wake
	}
	resort, path := false, s.joint()
	for i := len(s.live) - 1; i >= 0; i-- {
		p := s.live[i]
		if s.tooLarge(p) {
			s.withdraw(p, wire.Busy)
			continue
		}
		if p.racing() {
			if end := p.pointOfNoReturn(path, len(s.live) > 1); now < end {
				wake = min(wake, end)
				continue
			}
			p.hopeless, resort = true, true
		}
		if !p.header.Drops() {
			continue
		}
		if end := min(max(p.due(), p.heardAt), p.due()+longestStore) + Patience(path.RTT); p.mayHaveArrived() && now < end {
			wake = min(wake, end)
		} else {
			s.withdraw(p, wire.Late)
		}
	}
	if resort {
		s.sort()
	}
	return wake
}

// pointOfNoReturn is the time from which no symbol can help to meet the deadline.
// The link may recover, so alone on it a part goes on while a symbol could still
// arrive in time. Where other peers or parts want the air, it also stops once what is
// missing would not fit at twice the measured rate, unless it repairs on NACK as in the paper.
func (p *outgoing) pointOfNoReturn(path Path, others bool) time.Duration {
	end := p.due() - path.MinRTT/2
	if contended := others || path.Held || path.Window > 0 || path.Ahead != 0; contended && path.Measured && !p.carried && !p.plan.waitsForNack() {
		end -= time.Duration(p.shortfall()) * path.Interval / 2
	}
	return end
}

// tooLarge reports whether a part's symbols fit only paths that are doubted, or none.
// A part cannot change its symbol size, so it has to be sent again as a new one.
func (s *Sender) tooLarge(p *outgoing) bool {
	best := s.lead(nil)
	if best.fits(p) || p.abandoned() || p.whole() {
		return false
	}
	lead := s.lead(p)
	return lead == nil || lead.doubted() && !best.doubted() && (!best.Metered || p.racing())
}
