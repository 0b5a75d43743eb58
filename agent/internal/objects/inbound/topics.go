package inbound

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/edges/fault"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
	"github.com/bcdir/bcdir/agent/internal/syntax/topic"
)

const (
	maxFollowers = 64
	// These bound the objects that wait for one follower, and the bytes that wait for all.
	// An object that waits for several counts once.
	maxBacklog, backlogBytes = 1024, 2 * wire.MaxTopicObject
)

// errFollowers is a fault.ErrBusy in words of its own, since no object is waiting.
type errFollowers struct{}

func (errFollowers) Error() string {
	return fmt.Sprintf("the node has %d followers, which is its limit; close one, or let one follow several topics with a wildcard", maxFollowers)
}

func (errFollowers) Unwrap() error { return fault.ErrBusy }

// Topics is the Sink that hands objects to the followers of their topics. It never waits
// for a follower: one that falls behind loses its oldest objects. The zero value is ready for use.
type Topics struct {
	mu        sync.Mutex
	followers []*Follower
	bytes     int64 // of the objects in any backlog
}

// Follower is agent.Follower.
type Follower struct {
	topics *Topics
	filter string
	ready  chan struct{}
	left   chan struct{} // closed by Close

	// The lock of the Topics guards these.
	backlog []*shared
	bytes   int64
	missed  int
}

// shared is an object in one or more backlogs.
type shared struct {
	Arrival
	holders int
}

// Follow is agent.Agent.Follow.
func (t *Topics) Follow(filter string) (*Follower, error) {
	if err := topic.CheckFilter(filter); err != nil {
		return nil, fmt.Errorf("%w: %w", fault.ErrInvalid, err)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.followers) == maxFollowers {
		return nil, errFollowers{}
	}
	f := &Follower{topics: t, filter: filter, ready: make(chan struct{}, 1), left: make(chan struct{})}
	t.followers = append(t.followers, f)
	return f, nil
}

func (*Topics) inMemory() bool { return true }

// vet says why an object would not be handed over, so that it need not cross the air.
func (t *Topics) vet(from *source, o *wire.Object) error {
	if err := from.order.admit(o); err != nil {
		return err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if !slices.ContainsFunc(t.followers, func(f *Follower) bool { return topic.Match(f.filter, o.Name) }) {
		return fault.ErrNoFollower
	}
	return nil
}

func (t *Topics) begin(from *source, o *wire.Object) draft {
	object := *o
	return &memoryDraft{source: from, take: func(a Arrival, _ *memoryDraft) error {
		a.Name, a.Topic, a.Bridged = "", a.Name, object.Kind&wire.TopicBridged != 0
		return from.order.deliver(&object, func() error {
			if !t.handOver(a) {
				return fault.ErrNoFollower
			}
			from.peer.Received.Add(1)
			return nil
		})
	}}
}

// handOver reports whether the object had any follower.
func (t *Topics) handOver(a Arrival) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	object := &shared{Arrival: a}
	for _, f := range t.followers {
		if !topic.Match(f.filter, a.Topic) {
			continue
		}
		if len(f.backlog) == maxBacklog {
			f.miss()
		}
		f.backlog, f.bytes, object.holders = append(f.backlog, object), f.bytes+a.Size, object.holders+1
		task.Notify(f.ready)
	}
	if object.holders == 0 {
		return false
	}
	// The follower that is furthest behind pays, so that it costs the others nothing.
	for t.bytes += a.Size; t.bytes > backlogBytes; {
		slices.MaxFunc(t.followers, func(a, b *Follower) int { return int(a.bytes - b.bytes) }).miss()
	}
	return true
}

func (f *Follower) miss() {
	f.pop()
	f.missed++
}

func (f *Follower) pop() Arrival {
	object := f.backlog[0]
	f.backlog[0] = nil
	f.backlog, f.bytes = f.backlog[1:], f.bytes-object.Size
	if object.holders--; object.holders == 0 {
		f.topics.bytes -= object.Size
	}
	return object.Arrival
}

// Receive waits for the next object. Once closed is closed and none is left, it returns fault.ErrClosed.
func (f *Follower) Receive(ctx context.Context, closed <-chan struct{}) (Arrival, error) {
	for last := false; ; {
		if a, ok := f.next(); ok {
			return a, nil
		} else if last {
			return Arrival{}, fault.ErrClosed
		}
		select {
		case <-f.ready:
		case <-closed:
			last = true
		case <-f.left:
			return Arrival{}, fault.ErrClosed
		case <-ctx.Done():
			return Arrival{}, context.Cause(ctx)
		}
	}
}

func (f *Follower) next() (a Arrival, ok bool) {
	f.topics.mu.Lock()
	defer f.topics.mu.Unlock()
	if len(f.backlog) == 0 {
		return a, false
	}
	if a = f.pop(); len(f.backlog) > 0 {
		task.Notify(f.ready)
	}
	a.Missed, f.missed = f.missed, 0
	return a, true
}

// Close is agent.Follower.Close.
func (f *Follower) Close() {
	t := f.topics
	t.mu.Lock()
	defer t.mu.Unlock()
	if i := slices.Index(t.followers, f); i >= 0 {
		t.followers = slices.Delete(t.followers, i, i+1)
		close(f.left)
	}
	for len(f.backlog) > 0 {
		f.pop()
	}
}
