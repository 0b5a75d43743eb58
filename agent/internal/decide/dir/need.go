package dir

import (
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/turn"
	"github.com/bcdir/bcdir/internal/variant"
)

// smallPart is the most symbols that go without a turn, since asking for one
// would cost about as much.
const smallPart = 3

func (p *outgoing) takesTurns() bool {
	return (!p.plan.waitsForNack() || p.plan.Change.Has(variant.PaperTurns)) && !p.carried && p.header.Symbols() > smallPart
}

// held reports whether the part has to keep quiet until the sender's turn.
func (p *outgoing) held(path Path) bool {
	return path.Held && p.takesTurns() && !p.abandoned() && !p.whole()
}

// priority is the deadline by which the part goes ahead of those to other peers.
// One that would not fit even with the radio to itself has none, or under overload
// the earliest would always be one that is about to miss.
func (p *outgoing) priority(now time.Duration, path Path, channel Channel) time.Duration {
	if !p.racing() || !p.takesTurns() {
		return Never
	}
	symbols := float64(p.shortfall())
	if p.blocks[0].sent == 0 {
		symbols += float64(channel.spare(p.shortfall(), 1))
	}
	if now+time.Duration(symbols*float64(path.Best))+path.MinRTT/2 > p.due() {
		return Never
	}
	return p.due()
}

// behind reports whether the part must wait for one to another peer.
func (p *outgoing) behind(now time.Duration, path Path, channel Channel) bool {
	return path.Ahead != 0 && (!p.racing() || path.Ahead != Never && p.priority(now, path, channel) > path.Ahead)
}

// LatestDue is the priority of the latest symbol over those to other peers: a deadline, or Never.
func (s *Sender) LatestDue() time.Duration { return s.latestDue }

// windowFull reports whether all that a turn allows is in flight. What is in the
// radio's queue cannot be called back when the turn ends.
func (l *lane) windowFull() bool { return l.Window > 0 && l.flying >= l.Window }

// Need describes the first part that needs a turn on the channel.
func (s *Sender) Need(now time.Duration, path Path) (need turn.Need) {
	for _, p := range s.live {
		if !p.takesTurns() || p.abandoned() || p.whole() {
			continue
		}
		if need.More = need.Work > 0; need.More {
			break
		}
		symbols := 0
		for i := range p.blocks {
			symbols += p.blocks[i].need()
		}
		need = turn.Need{Part: p.header.First, Work: time.Duration(symbols) * max(path.Best, time.Microsecond), Late: !p.header.Drops()}
		if p.racing() {
			need.Left = max(p.due()-now-path.MinRTT, time.Microsecond)
		}
	}
	return need
}
