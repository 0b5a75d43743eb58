package inbound

import (
	"context"
	"sync"

	"github.com/bcdir/bcdir/agent/internal/decide/admit"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/edges/fault"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
	"github.com/bcdir/bcdir/internal/text"
)

// maxNotices bounds the arrivals in the inbox that Receive has yet to report.
const maxNotices = 1024

// Queue holds arrivals for Receive. As a Sink it holds the objects too, and while
// they fill the memory their senders are held back.
type Queue struct {
	ready chan struct{}

	mu      sync.Mutex
	waiting []waiting
}

type waiting struct {
	Arrival
	source *source
	claim  *admit.Claim // nil for an object in the inbox
}

// NewQueue returns an empty one.
func NewQueue() *Queue { return &Queue{ready: make(chan struct{}, 1)} }

func (*Queue) inMemory() bool { return true }

func (q *Queue) begin(from *source, _ *wire.Object) draft {
	return &memoryDraft{source: from, take: func(a Arrival, d *memoryDraft) error {
		q.push(waiting{a, from, d.claim})
		d.claim = nil
		return nil
	}}
}

func (q *Queue) push(w waiting) {
	w.source.peer.Received.Add(1)
	w.source.Log.Debug().Str("peer", w.From).Str("name", text.Printable(w.Name)).Int64("bytes", w.Size).Dur("delay_ms", w.Delay).Msg("received")
	q.mu.Lock()
	defer q.mu.Unlock()
	if w.claim == nil && len(q.waiting) == maxNotices {
		q.waiting = q.waiting[1:]
	}
	q.waiting = append(q.waiting, w)
	task.Notify(q.ready)
}

// Receive waits for the next arrival. Once closed is closed and none is left, it returns fault.ErrClosed.
func (q *Queue) Receive(ctx context.Context, closed <-chan struct{}) (Arrival, error) {
	for last := false; ; {
		if w, ok := q.pop(); ok {
			if w.claim != nil {
				w.source.memory.Release(w.claim)
			}
			return w.Arrival, nil
		} else if last {
			return Arrival{}, fault.ErrClosed
		}
		select {
		case <-q.ready:
		case <-closed:
			last = true
		case <-ctx.Done():
			return Arrival{}, context.Cause(ctx)
		}
	}
}

func (q *Queue) pop() (w waiting, ok bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting) == 0 {
		return w, false
	}
	w, q.waiting[0] = q.waiting[0], waiting{}
	if q.waiting = q.waiting[1:]; len(q.waiting) > 0 {
		task.Notify(q.ready)
	}
	return w, true
}
