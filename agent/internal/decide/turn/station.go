package turn

import (
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

// Station is one connection's place with the Arbiter.
type Station struct {
	// Peer, if not empty, is shared by the stations of one peer's paths.
	Peer string

	wake func() // called when Turn has something new to say

	wants  bool
	ask    wire.Ask
	due    time.Duration // Never if it has no deadline
	since  time.Duration // when it joined the queue, or last left its turn
	unused int           // turns in a row
	// shunned is when its deadlines count again, after unused turns.
	shunned time.Duration

	rtt     time.Duration
	free    bool // it was last told that it need not wait
	greetAt time.Duration
	serial  uint32
	tellAt  time.Duration // when to send it a Turn; or Never
}

// NewStation returns a station. wake must not block, nor call the Arbiter.
func NewStation(wake func()) *Station { return &Station{wake: wake, tellAt: Never} }

func (s *Station) tell(now time.Duration) {
	s.tellAt = now
	s.wake()
}

func (s *Station) same(other *Station) bool {
	return s == other || s.Peer != "" && s.Peer == other.Peer
}
