package dir

import (
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

// Patience is how long past its deadline a message that may have arrived waits
// for the receiver's word.
func Patience(rtt time.Duration) time.Duration { return 500*time.Millisecond + 4*rtt }

// longestStore bounds how long a receiver that says it is storing is believed.
const longestStore = 30 * time.Second

// Expire gives up on deadlines that cannot be met, and returns when to call it next.
func (s *Sender) Expire(now time.Duration, path Path) (wake time.Duration) {
	wake = Never
	resort := false
	for i := len(s.live) - 1; i >= 0; i-- {
		m := s.live[i]
		if m.racing() {
			if end := m.pointOfNoReturn(path, len(s.live) > 1); now < end {
				wake = min(wake, end)
				continue
			}
			m.hopeless, resort = true, true
		}
		if !m.header.Drops() {
			continue
		}
		if end := min(max(m.due(), m.heardAt), m.due()+longestStore) + Patience(path.RTT); m.mayHaveArrived() && now < end {
			wake = min(wake, end)
		} else {
			s.withdraw(m, wire.Late)
		}
	}
	if resort {
		s.sort()
	}
	return wake
}

// pointOfNoReturn is the time from which no symbol can help to meet the deadline.
// The link may recover, so alone on it a message goes on while a symbol could still
// arrive in time, as the paper's always does. Where other peers or messages want the
// air, it also stops once what is missing would not fit at twice the measured rate.
func (m *outgoing) pointOfNoReturn(path Path, others bool) time.Duration {
	end := m.due() - path.MinRTT/2
	if contended := others || path.Held || path.Window > 0 || path.Ahead != 0; contended && path.Measured && !m.plan.waitsForNack() {
		end -= time.Duration(m.shortfall()) * path.Interval / 2
	}
	return end
}

// Shrink withdraws, as Busy, each message whose symbols are larger than size. A
// message cannot change its symbol size, so it has to be sent again as a new one.
func (s *Sender) Shrink(size int) {
	for i := len(s.live) - 1; i >= 0; i-- {
		if m := s.live[i]; m.header.SymbolSize > size && !m.abandoned() {
			s.withdraw(m, wire.Busy)
		}
	}
}
