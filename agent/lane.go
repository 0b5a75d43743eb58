package agent

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/bcdir/bcdir/agent/internal/decide/dir"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

const (
	// partWindow is how many parts of one object are under way at once: enough
	// that the link stays busy while one is stored and confirmed.
	partWindow = 2
	bulkMemory = partWindow * wire.MaxMessage
	// maxLargeObjects is how many objects of several parts a lane has under way.
	maxLargeObjects = 2
)

// lane is the budget for sending one class of objects to one peer: those with a
// deadline, or those without. Waiting is first come, first served.
type lane struct {
	large      *semaphore.Weighted
	peer, node *semaphore.Weighted
	// least is what the smallest message is charged, which bounds their number.
	least int64
}

func newLane(memory int64, node *semaphore.Weighted) lane {
	return lane{
		large: semaphore.NewWeighted(maxLargeObjects),
		peer:  semaphore.NewWeighted(memory), node: node,
		least: memory/(dir.MaxLive/2) + 1,
	}
}

// reserve waits until a message of size bytes fits.
func (l *lane) reserve(ctx context.Context, a *Agent, size int64) (release func(), err error) {
	charge := max(size, l.least)
	if l.peer.Acquire(ctx, charge) != nil {
		return nil, context.Cause(ctx)
	}
	if !l.node.TryAcquire(size) && a.awaitMemory(ctx, l.node, size) != nil {
		l.peer.Release(charge)
		return nil, context.Cause(ctx)
	}
	return func() {
		l.node.Release(size)
		l.peer.Release(charge)
	}, nil
}

// shedInterval is how often a node that is short of memory looks for peers that have gone silent.
const shedInterval = 50 * time.Millisecond

var errShed = errors.New("its memory was needed while the peer was silent")

// awaitMemory waits for the node's memory. Meanwhile it takes back what parts for
// silent peers hold, or a few vehicles that drove off would hold up all the rest.
func (a *Agent) awaitMemory(ctx context.Context, memory *semaphore.Weighted, size int64) error {
	a.starved.Add(1)
	defer a.starved.Add(-1)
	notify(a.starving)
	return memory.Acquire(ctx, size)
}

// silent also covers a peer that has yet to answer a request for a turn.
func (s *session) silent() bool {
	path := s.conn.Path()
	return path.Stalled || path.Silence > 2*path.RTT+300*time.Millisecond
}

func (a *Agent) shedWhileStarved() {
	for {
		select {
		case <-a.starving:
		case <-a.ctx.Done():
			return
		}
		for a.starved.Load() > 0 {
			for _, p := range a.roster.all() {
				for _, s := range p.allSessions() {
					if s.silent() {
						s.shed()
					}
				}
			}
			if pause(a.ctx, shedInterval) != nil {
				return
			}
		}
	}
}
