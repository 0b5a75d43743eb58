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
func (s *Sender) Expire(now time.Duration, path Path) (wake time.Duration) {
	wake = Never
	resort := false
	for i := len(s.live) - 1; i >= 0; i-- {
		p := s.live[i]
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
// arrive in time, as the paper's always does. Where other peers or parts want the
// air, it also stops once what is missing would not fit at twice the measured rate.
func (p *outgoing) pointOfNoReturn(path Path, others bool) time.Duration {
	end := p.due() - path.MinRTT/2
	if contended := others || path.Held || path.Window > 0 || path.Ahead != 0; contended && path.Measured && !p.plan.waitsForNack() {
		end -= time.Duration(p.shortfall()) * path.Interval / 2
	}
	return end
}

// Shrink withdraws, as Busy, each part whose symbols are larger than size. A
// part cannot change its symbol size, so it has to be sent again as a new one.
func (s *Sender) Shrink(size int) {
	for i := len(s.live) - 1; i >= 0; i-- {
		if p := s.live[i]; p.header.SymbolSize > size && !p.abandoned() {
			s.withdraw(p, wire.Busy)
		}
	}
}
