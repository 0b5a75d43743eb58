package agent

import (
	"context"

	"golang.org/x/sync/semaphore"

	"github.com/bcdir/bcdir/agent/internal/dir"
	"github.com/bcdir/bcdir/agent/internal/wire"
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
func (l *lane) reserve(ctx context.Context, size int64) (release func(), err error) {
	charge := max(size, l.least)
	if l.peer.Acquire(ctx, charge) != nil {
		return nil, context.Cause(ctx)
	}
	if l.node.Acquire(ctx, size) != nil {
		l.peer.Release(charge)
		return nil, context.Cause(ctx)
	}
	return func() {
		l.node.Release(size)
		l.peer.Release(charge)
	}, nil
}
