// Package peer is what a node has for each other node: its paths, each of which is
// one QUIC connection, and the one loop that drives them.
//
// Parts go down through Bond.Send. Parts that arrive go up through Inbound, which
// is all that this package knows of the layer above.
package peer

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/cast"
	"github.com/bcdir/bcdir/agent/internal/decide/dir"
	"github.com/bcdir/bcdir/agent/internal/decide/policy"
	"github.com/bcdir/bcdir/agent/internal/edges/fault"
	"github.com/bcdir/bcdir/agent/internal/edges/meter"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
	"github.com/bcdir/bcdir/agent/internal/peers/learner"
	"github.com/bcdir/bcdir/agent/link"
	"github.com/bcdir/bcdir/internal/variant"
	"github.com/bcdir/bcdir/radio"
)

const (
	// lastWords is how long a stopping node gives its last Result to leave.
	lastWords = 30 * time.Millisecond
	// errStopping is what a stopping node tells its peers.
	errStopping link.ClosedError = "stopping"
	// errReplaced ends a connection whose successor is up at the dialler. That may take successorLag to be up at the other end.
	errReplaced  link.ClosedError = "replaced by a newer connection"
	successorLag                  = 2 * time.Second
)

// Node is what all of a node's peers share.
type Node struct {
	Tasks     *task.Group
	Log       *fault.Log
	Endpoint  *link.Endpoint
	Learner   *learner.Learner
	Channel   Channel
	Meter     *meter.Meter
	Overheard Overheard
	// Change is zero outside the lab.
	Change variant.Change
	// Read asks the radio about an address.
	Read func(net.Addr) radio.Reading
	// Inbound returns where a new peer's parts go.
	Inbound func(*Peer) Inbound
	// OnConnect runs on a goroutine of its own when a path is confirmed, or answers again after it had gone.
	OnConnect func(*Peer)

	// blocks is above every block number that a bonded peer has been sent. Each end may start a
	// bond afresh while the other keeps its own, so numbers are never used twice in one run.
	blocks atomic.Uint64
}

// Peer outlasts its paths.
type Peer struct {
	// Context ends when the peer is no longer trusted, or the node stops.
	context.Context
	// Drop ends that context with a cause, and with it the peer's paths and objects.
	Drop context.CancelCauseFunc
	Name string
	Key  ed25519.PublicKey
	// The counts are those of agent.PeerStatus.
	Sending                                      atomic.Int32
	Delivered, Missed, Shed, Received, Malformed atomic.Uint64

	node      *Node
	inbound   Inbound
	histories []*policy.History // by path; the learner guards what is in them
	latest    atomic.Pointer[policy.History]
	wake      chan struct{} // makes the loop look at every path
	calls     chan func()
	stopped   chan struct{} // closed when the loop has ended
	hearing   cast.Receiver // under the Group's lock

	mu sync.Mutex
	// paths has at most one of each number that each end dialled, the newest last. Only the loop changes it.
	paths    []*Path
	diallers []*dialler
	// single is the dialler that last set out to be the one path of a peer that takes no more, and when.
	single   *dialler
	singleAt time.Duration
	changed  chan struct{} // closed and replaced when paths, their presence or err changes
	clones   clones
	err      error // why the last path ended, or could not be made
	errAt    time.Duration
	leftAt   time.Duration // when it last had a path
	heardAt  time.Duration // on a path that has ended; zero for never
}

// New starts a peer's loop.
func New(node *Node, name string, key ed25519.PublicKey) *Peer {
	p := &Peer{
		Name: name, Key: key, node: node, leftAt: node.Tasks.Now(), calls: make(chan func()),
		wake: make(chan struct{}, 1), stopped: make(chan struct{}), changed: make(chan struct{}),
	}
	p.Context, p.Drop = context.WithCancelCause(node.Tasks)
	p.inbound = node.Inbound(p)
	node.Tasks.Go(p.loop)
	return p
}

// loop owns the state machines of every path. Others reach them through call.
func (p *Peer) loop() {
	defer close(p.stopped)
	timer := time.NewTimer(time.Hour)
	defer timer.Stop()
	for stop, leaveBy := p.Done(), dir.Never; ; {
		wake := leaveBy
		for i := len(p.paths) - 1; i >= 0; i-- {
			bond := p.paths[i].bond
			if bond.paths[0] != p.paths[i] {
				continue
			}
			next, failed, err := bond.step()
			if stop == nil && err == nil {
				// Senders should hear of what was stored just before the node stopped.
				if next = min(next, bond.receiver.quietAt()); p.node.Tasks.Now() >= min(leaveBy, bond.receiver.quietAt()) {
					failed, err = p.paths[i], errStopping
				}
			}
			if wake = min(wake, next); err != nil {
				p.remove(failed, err)
				task.Notify(p.wake) // for the rest of the bond
			}
		}
		if stop == nil && len(p.paths) == 0 {
			return
		}
		timer.Reset(min(wake-p.node.Tasks.Now(), time.Hour))
		select {
		case <-p.wake:
		case <-timer.C:
		case f := <-p.calls:
			f()
		case <-stop:
			for p.node.Tasks.Err() == nil && len(p.paths) > 0 {
				p.remove(p.paths[0], link.ClosedError("no longer trusted"))
			}
			stop, leaveBy = nil, p.node.Tasks.Now()+10*lastWords
		}
	}
}

// call runs f on the loop. It returns false if that has ended.
func (p *Peer) call(f func()) bool {
	select {
	case p.calls <- f:
		return true
	case <-p.stopped:
		return false
	}
}

func (p *Peer) update(change func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change()
	close(p.changed)
	p.changed = make(chan struct{})
}

// Current returns the bond to send on, or else nil. It is that of the newest path that
// answers, if any does. The channel is closed when that may have changed.
func (p *Peer) Current() (_ *Bond, changed <-chan struct{}) {
	p.mu.Lock()
	defer p.mu.Unlock()
	var best *Path
	for _, path := range p.paths {
		if best == nil || best.bond != path.bond && (best.Gone() || !path.Gone()) {
			best = path
		}
	}
	if best == nil {
		return nil, p.changed
	}
	return best.bond, p.changed
}

// has reports whether any path passes a test.
func (p *Peer) has(test func(*Path) bool) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.ContainsFunc(p.paths, test)
}

// Connected reports whether the peer has a confirmed path, and has not gone from it.
func (p *Peer) Connected() bool {
	return p.has(func(path *Path) bool { return path.conn.Confirmed() && !path.Gone() })
}

// Silent reports whether the peer has no path on which it is answering.
func (p *Peer) Silent() bool { return !p.has(func(path *Path) bool { return !path.Silent() }) }

// SilentForBulk is Silent, of the paths that may carry an object without a deadline.
func (p *Peer) SilentForBulk() bool {
	return !p.has(func(path *Path) bool { return path.takesBulk() && !path.Silent() })
}

// HeardWithin reports whether anything has come from the peer so lately.
func (p *Peer) HeardWithin(d time.Duration) bool {
	return p.has(func(path *Path) bool { return path.conn.Quiet() <= d })
}

// Await waits for a path, and with bulk for one that may carry an object without a deadline. It
// gives up if a key has been refused since the given time, for waiting will not mend that.
func (p *Peer) Await(ctx context.Context, since time.Duration, bulk bool) (*Bond, error) {
	for {
		bond, changed := p.Current()
		p.mu.Lock()
		err, at := p.err, p.errAt
		for _, d := range p.diallers {
			d.hasten()
		}
		p.mu.Unlock()
		if at > since && errors.Is(err, link.ErrKey) && !p.has(func(path *Path) bool { return path.conn.Confirmed() }) {
			return nil, fmt.Errorf("%w: connecting to %s: %w", fault.ErrRefused, p.Name, err)
		}
		if bond != nil && (!bulk || p.has((*Path).takesBulk)) {
			return bond, nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

// AwaitDisconnection returns an error once the peer has no connection, and none is about to take the last one's place. It returns nil once ctx has ended.
func (p *Peer) AwaitDisconnection(ctx context.Context) error {
	for {
		bond, changed := p.Current()
		var overdue <-chan time.Time
		if bond == nil {
			p.mu.Lock()
			replaced, left := errors.Is(p.err, errReplaced), p.errAt+successorLag-p.node.Tasks.Now()
			p.mu.Unlock()
			if !replaced || left <= 0 {
				return cmp.Or(context.Cause(p), fmt.Errorf("%s was given up: %w", p.Name, ErrDisconnected))
			}
			overdue = time.After(left)
		}
		select {
		case <-changed:
		case <-overdue:
		case <-ctx.Done():
			return nil
		}
	}
}

// Absence is how long the peer has had no path. With touch it counts from now.
func (p *Peer) Absence(touch bool) time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := p.node.Tasks.Now()
	if touch || len(p.paths) > 0 {
		p.leftAt = now
	}
	return now - p.leftAt
}

// Alive returns nil once the loop has answered, and an error if it has not by the end of ctx.
func (p *Peer) Alive(ctx context.Context) error {
	select {
	case p.calls <- func() {}:
	case <-p.stopped:
	case <-ctx.Done():
		return fmt.Errorf("the connection to %s is stuck: %w", p.Name, context.Cause(ctx))
	}
	return nil
}

func (p *Peer) dropMalformed(err error) {
	p.Malformed.Add(1)
	p.node.Log.Noisy.Warn().Str("peer", p.Name).Err(err).Msg("dropped a packet")
}
