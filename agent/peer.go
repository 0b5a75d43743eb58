package agent

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/bcdir/bcdir/agent/internal/decide/policy"
	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
	"github.com/bcdir/bcdir/agent/link"
)

// peer is what the node keeps for one peer from connection to connection.
type peer struct {
	agent *Agent
	name  string
	key   ed25519.PublicKey
	guest *fleet.Enrolment // nil if its key is pinned
	rank  int              // its place in the status; guarded by the roster
	// ctx ends when the peer is no longer trusted, or the node stops.
	ctx     context.Context
	stop    context.CancelCauseFunc
	history policy.History // guarded by the learner

	urgent, bulk lane
	turn         *semaphore.Weighted // held by a message whose scheme sends one at a time
	receiving    *semaphore.Weighted
	assemblies   assemblies

	sending                                atomic.Int32
	delivered, missed, received, malformed atomic.Uint64

	admitted     atomic.Int32 // messages being received or stored
	gossipWanted atomic.Int32
	owedList     atomic.Bool

	// hurry cuts the dialler's pause short.
	hurry chan struct{}

	mu sync.Mutex
	// sessions has at most one that each end dialled, the newest last.
	sessions []*session
	changed  chan struct{} // closed and replaced when sessions or err changes
	err      error
	errAt    time.Duration
	leftAt   time.Duration // when it was last connected
	heardAt  time.Duration // on a connection that has ended; zero for never
	clones   clones

	address       string
	dialFault     error // why the last attempt to connect failed, unless for lack of an answer
	longestRedial time.Duration
}

func newPeer(a *Agent, name string, key ed25519.PublicKey, guest *fleet.Enrolment) *peer {
	memory := a.config.Limits.PeerMemory
	p := &peer{
		agent: a, name: name, key: key, guest: guest, leftAt: a.now(),
		urgent: newLane(memory-bulkMemory, a.urgent), bulk: newLane(bulkMemory, a.bulk),
		turn: semaphore.NewWeighted(1), receiving: semaphore.NewWeighted(memory),
		hurry: make(chan struct{}, 1), changed: make(chan struct{}),
	}
	p.assemblies.peer = p
	p.ctx, p.stop = context.WithCancelCause(a.ctx)
	return p
}

// open gives a new connection its session, which the caller must serve. It closes
// the connection and returns nil if that comes from a second unit with the peer's key.
func (p *peer) open(conn *link.Conn, dialled bool) *session {
	s := newSession(p, conn, dialled)
	ended, reason := (*link.Conn)(nil), "replaced by a newer connection"
	p.update(func() {
		if i := slices.IndexFunc(p.sessions, func(old *session) bool { return old.dialled == dialled }); i >= 0 {
			if !dialled && !p.clones.admit(p.agent.now(), p.sessions[i], conn.RemoteAddr()) {
				s, ended, reason = nil, conn, cloneReason
				return
			}
			ended = p.sessions[i].conn
			p.sessions = slices.Delete(p.sessions, i, i+1)
		}
		p.sessions = append(p.sessions, s)
	})
	if ended != nil {
		ended.Close(reason)
	}
	return s
}

// serve runs a session until it ends, and returns why it did.
func (p *peer) serve(s *session) error {
	err := s.run()
	p.update(func() {
		p.sessions = slices.DeleteFunc(p.sessions, func(other *session) bool { return other == s })
		p.err, p.errAt, p.leftAt = err, p.agent.now(), p.agent.now()
		if s.conn.Confirmed() {
			p.heardAt = max(p.heardAt, p.agent.now()-s.conn.Quiet())
		}
	})
	s.end()
	return err
}

func (p *peer) update(change func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change()
	close(p.changed)
	p.changed = make(chan struct{})
}

// current returns the session to send on, or else nil and a channel that is
// closed when that may have changed.
func (p *peer) current() (*session, <-chan struct{}) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.sessions) == 0 {
		return nil, p.changed
	}
	for _, s := range slices.Backward(p.sessions) {
		if !s.gone() {
			return s, p.changed
		}
	}
	return p.sessions[len(p.sessions)-1], p.changed
}

func (p *peer) allSessions() []*session {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.sessions)
}

func (p *peer) connected() bool {
	s, _ := p.current()
	return s != nil
}

// goneFor is how long the peer has had no connection.
func (p *peer) goneFor() time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.sessions) > 0 {
		return 0
	}
	return p.agent.now() - p.leftAt
}

// await waits for a session. It gives up if a key has been refused since the
// given time, for waiting will not mend that.
func (p *peer) await(ctx context.Context, since time.Duration) (*session, error) {
	for {
		s, changed := p.current()
		p.mu.Lock()
		err, at := p.err, p.errAt
		p.mu.Unlock()
		if at > since && errors.Is(err, link.ErrKey) && (s == nil || !s.conn.Confirmed()) {
			return nil, fmt.Errorf("%w: connecting to %s: %w", ErrRefused, p.name, err)
		}
		if s != nil {
			return s, nil
		}
		notify(p.hurry)
		select {
		case <-changed:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

// status also returns what keeps the peer from working, other than being out of range.
func (p *peer) status() (status PeerStatus, warnings []string) {
	status = PeerStatus{
		Name: p.name, Sending: int(p.sending.Load()),
		Delivered: p.delivered.Load(), Missed: p.missed.Load(), Received: p.received.Load(), Malformed: p.malformed.Load(),
		Context: p.agent.learner.context(&p.history),
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if status.Address = p.address; p.guest != nil {
		status.Role = p.guest.Role.String()
	}
	now, heardAt, err := p.agent.now(), p.heardAt, p.err
	if fault := p.clones.fault(now); fault != nil {
		warnings = append(warnings, fmt.Sprintf("peer %s: %v", p.name, fault))
	}
	for _, s := range p.sessions {
		sent, received := s.conn.Bytes()
		status.BytesSent, status.BytesReceived = status.BytesSent+sent, status.BytesReceived+received
		if !s.conn.Confirmed() {
			continue
		}
		if heardAt = max(heardAt, now-s.conn.Quiet(), 1); s.gone() {
			if p.errAt < heardAt {
				err = link.ErrUnreachable
			}
			continue
		}
		path := s.conn.Path()
		status.Connected, status.Address = true, s.conn.RemoteAddr().String()
		status.RTTMS, status.RateMbps = float64(path.RTT.Microseconds())/1e3, path.Rate/1e6
		status.Loss = float64(s.lossPPM.Load()) / 1e6
		reading := p.agent.read(s.conn.RemoteAddr())
		status.SINRDB, status.Load = known(reading.SINR, reading.HasSINR), known(reading.Load, reading.HasLoad)
		if fault := s.conn.Fault(); fault != nil {
			warnings = append(warnings, fmt.Sprintf("the link to %s %v", p.name, fault))
		}
	}
	status.LastHeardS = known(max(now-heardAt, 0).Round(time.Millisecond).Seconds(), heardAt > 0)
	if !status.Connected && err != nil {
		status.Error = err.Error()
	}
	if p.dialFault != nil && !status.Connected {
		warnings = append(warnings, fmt.Sprintf("cannot connect to %s: %v", p.name, p.dialFault))
	}
	return status, warnings
}

func known(value float64, ok bool) *float64 {
	if !ok {
		return nil
	}
	return &value
}

// notify leaves a signal in a channel with room for one.
func notify(signal chan<- struct{}) {
	select {
	case signal <- struct{}{}:
	default:
	}
}

// pause waits for d, unless ctx ends first.
func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
