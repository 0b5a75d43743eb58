package dir

import (
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/turn"
)

// smallMessage is the most symbols that go without a turn, since asking for one
// would cost about as much.
const smallMessage = 3

func (m *outgoing) takesTurns() bool {
	return !m.plan.waitsForNack() && m.header.Symbols() > smallMessage
}

// held reports whether the message has to keep quiet until the sender's turn.
func (m *outgoing) held(path Path) bool {
	return path.Held && m.takesTurns() && !m.abandoned() && !m.whole()
}

// priority is the deadline by which the message goes ahead of those to other peers.
// One that would not fit even with the radio to itself has none, or under overload
// the earliest would always be one that is about to miss.
func (m *outgoing) priority(now time.Duration, path Path, channel Channel) time.Duration {
	if !m.racing() || !m.takesTurns() {
		return Never
	}
	symbols := float64(m.shortfall())
	if m.blocks[0].sent == 0 {
		symbols += float64(channel.spare(m.shortfall(), 1))
	}
	if now+time.Duration(symbols*float64(path.Best))+path.MinRTT/2 > m.due() {
		return Never
	}
	return m.due()
}

// behind reports whether the message must wait for one to another peer.
func (m *outgoing) behind(now time.Duration, path Path, channel Channel) bool {
	return path.Ahead != 0 && (!m.racing() || path.Ahead != Never && m.priority(now, path, channel) > path.Ahead)
}

// LatestDue is the priority of the latest symbol over those to other peers: a deadline, or Never.
func (s *Sender) LatestDue() time.Duration { return s.latestDue }

// windowFull reports whether all that a turn allows is in flight. What is in the
// radio's queue cannot be called back when the turn ends.
func (s *Sender) windowFull(path Path) bool { return path.Window > 0 && s.flying >= path.Window }

// Need describes the first message that needs a turn on the channel.
func (s *Sender) Need(now time.Duration, path Path) (need turn.Need) {
	for _, m := range s.live {
		if !m.takesTurns() || m.abandoned() || m.whole() {
			continue
		}
		if need.More = need.Work > 0; need.More {
			break
		}
		symbols := 0
		for i := range m.blocks {
			symbols += m.blocks[i].need()
		}
		need = turn.Need{Message: m.header.First, Work: time.Duration(symbols) * max(path.Best, time.Microsecond), Late: !m.header.Drops()}
		if m.racing() {
			need.Left = max(m.due()-now-path.MinRTT, time.Microsecond)
		}
	}
	return need
}
