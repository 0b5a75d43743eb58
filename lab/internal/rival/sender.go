package rival

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/bcdir/bcdir/agent/link"
)

// Strategy is what sets one rival apart. A value serves one Sender.
type Strategy interface {
	plan(m *message) plan
}

// plan decides what to send for one message.
type plan interface {
	// next returns the symbol to send now, if any, and whether it answers a known loss.
	next(v view) (s symbol, recovery, ok bool)
	// settled is told of each symbol whose fate is known, in the order of sending.
	settled(s symbol)
}

// view is what a plan may go by.
type view struct {
	now     time.Time
	path    link.Path
	channel *channel
	last    bool // no later message waits
}

// message is an object under way.
type message struct {
	object   []byte
	deadline time.Time
	ended    chan struct{} // closed once the receiver can decode it
	rounds   atomic.Int32
	roundAt  time.Time
	gone     atomic.Bool // withdrawn

	// The rest is set afresh on each connection.
	id         uint16
	symbolSize int
	source     []byte   // the object, padded
	mirror     *decoder // what the receiver knows, going by the fates
	repairs    int
	plan       plan
}

func (m *message) count() int { return len(m.mirror.known) }

// repair names a new combination of the source symbols in [first, end).
func (m *message) repair(first, end int) symbol {
	m.repairs++
	return symbol{repair: true, index: int(uint16(m.repairs + int(m.id)<<8)), first: first, end: end}
}

// Sender sends objects, earliest deadline first.
type Sender struct {
	strategy Strategy
	offered  chan *message
	stopped  chan struct{}
	open     []*message
	channel  channel
}

// NewSender returns a sender, which does nothing until Run.
func NewSender(strategy Strategy) *Sender {
	return &Sender{strategy: strategy, offered: make(chan *message), stopped: make(chan struct{})}
}

// Send returns when the receiver is known to have the object, or ctx or Run
// ends, with the round trips in which loss was repaired.
func (s *Sender) Send(ctx context.Context, object []byte, deadline time.Duration) (rounds int) {
	m := &message{object: object, deadline: time.Now().Add(deadline), ended: make(chan struct{})}
	defer m.gone.Store(true)
	for offered := s.offered; ; offered = nil {
		select {
		case offered <- m:
			continue
		case <-m.ended:
		case <-ctx.Done():
		case <-s.stopped:
		}
		return int(m.rounds.Load())
	}
}

// Run keeps a connection, and sends on it until ctx ends.
func (s *Sender) Run(ctx context.Context, dial func() (*link.Conn, error)) {
	defer close(s.stopped)
	for ctx.Err() == nil {
		if conn, err := dial(); err == nil {
			(&session{Sender: s, conn: conn, flying: map[uint64]sent{}}).run(ctx)
			conn.Close("stopping")
			continue
		}
		select {
		case <-time.After(10 * time.Millisecond):
		case <-ctx.Done():
		}
	}
}

// admit puts m in its place, by deadline.
func (s *Sender) admit(m *message) {
	i := len(s.open)
	for i > 0 && s.open[i-1].deadline.After(m.deadline) {
		i--
	}
	s.open = slices.Insert(s.open, i, m)
}
