package agent

import (
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent/internal/dir"
	"github.com/bcdir/bcdir/agent/internal/turn"
)

// arbiter shares the channel among the peers that send to this node.
type arbiter struct {
	sync.Mutex
	turn.Arbiter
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
		datagram, wake = a.Turn(now, seat, s.buffer)
	})
	// A node under an airtime limit could not fill a turn.
	if datagram != nil || path.MinRTT > turn.MaxRTT || s.peer.agent.config.NoTurns || s.peer.agent.limited.Load() {
		return datagram, wake
	}
	held, leaseEnd := s.asker.Held(now)
	path.Held = held
	datagram, askAt := s.asker.Ask(now, s.sender.Need(now, *path), path.MinRTT, s.buffer)
	return datagram, min(wake, leaseEnd, askAt)
}
