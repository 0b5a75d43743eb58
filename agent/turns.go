package agent

import (
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/dir"
	"github.com/bcdir/bcdir/agent/internal/decide/turn"
)

// turnWindow is the symbols that a sender may have in flight during its turn, beyond those that cover the round trip.
const turnWindow = 6

// arbiter shares the channel among the peers that send to this node.
type arbiter struct {
	sync.Mutex
	turn.Arbiter
}

// lead is the session whose symbols have the earliest deadline, for as long as
// they keep coming. Each connection has its own controller, so without it a
// deadline to one peer would share the radio evenly with an update to another.
type lead struct {
	sync.Mutex
	session    *session
	due, until time.Duration
}

// longestLead is the longest gap between symbols over which the lead is kept.
const longestLead = 5 * time.Millisecond

// claimLead notes that the session has just sent a symbol.
func (s *session) claimLead(now time.Duration, path dir.Path) {
	due, l := s.sender.LatestDue(), &s.peer.agent.lead
	if due == dir.Never || s.peer.agent.config.NoTurns {
		return
	}
	l.Lock()
	defer l.Unlock()
	if l.session == s || now >= l.until || due < l.due {
		l.session, l.due, l.until = s, due, now+min(2*path.Interval+time.Millisecond, longestLead)
	}
}

// giveWay notes in path which messages must wait for another session's, and
// returns when to look again.
func (s *session) giveWay(now time.Duration, path *dir.Path) (wake time.Duration) {
	l := &s.peer.agent.lead
	l.Lock()
	defer l.Unlock()
	if l.session == s || now >= l.until || len(s.flights) == 0 {
		return dir.Never
	}
	// A distant peer may have a bottleneck of its own, so its deadlines never wait.
	if path.Ahead = l.due; s.leastRTT > turn.MaxRTT {
		path.Ahead = dir.Never
	}
	return l.until
}

// arbitrate passes one of the session's events to the node's arbiter.
func (s *session) arbitrate(event func(a *turn.Arbiter, now time.Duration, seat *turn.Seat)) {
	a := s.peer.agent
	a.arbiter.Lock()
	defer a.arbiter.Unlock()
	event(&a.arbiter.Arbiter, a.now(), s.seat)
}

// turnControl returns the Turn or Ask that is due, or else nil and when one will
// be. It also notes in path whether this end must wait for its turn.
func (s *session) turnControl(now time.Duration, path *dir.Path) (datagram []byte, wake time.Duration) {
	s.arbitrate(func(a *turn.Arbiter, now time.Duration, seat *turn.Seat) {
		datagram, wake = a.Turn(now, seat, path.RTT, s.buffer)
	})
	s.leastRTT = min(s.leastRTT, path.MinRTT)
	// Only a message of its own shows a newcomer the true round trip. A node under
	// an airtime limit could not fill a turn.
	distant := s.leastRTT > turn.MaxRTT && (s.delivered || !s.asker.Told() && s.leastRTT > 2*turn.MaxRTT)
	if datagram != nil || distant || s.peer.agent.config.NoTurns || s.peer.agent.limited.Load() {
		return datagram, wake
	}
	held, leaseEnd := s.asker.Held(now)
	if path.Held = held; leaseEnd != turn.Never {
		// Acknowledgements may queue behind the receiver's own data. But a long round
		// trip may also be this sender's queue, so only so much of it is believed.
		least := min(s.leastRTT, turn.MaxRTT)
		path.Window = turnWindow + int((least+min(path.RTT, 4*turn.MaxRTT))/max(path.Best, time.Microsecond))
	}
	datagram, askAt := s.asker.Ask(now, s.sender.Need(now, *path), path.RTT, s.buffer)
	return datagram, min(wake, leaseEnd, askAt)
}
