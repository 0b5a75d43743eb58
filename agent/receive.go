package agent

import (
	"context"
	"fmt"
	"sync"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/edges/inbox"
	"github.com/bcdir/bcdir/internal/text"
)

const (
	// maxNotices bounds the arrivals in the inbox that Receive has yet to report.
	maxNotices = 1024
	// leastCharge is what the smallest buffer counts as, which bounds their number.
	leastCharge = 4096
)

// Receive waits for the next object from any peer. Each goes to one caller.
//
// With an inbox the object is already on disk, so a program need not call
// Receive; only the latest 1,024 arrivals are kept for it. Without one, objects
// wait in memory, and while they fill the memory limits senders are held back.
// Those still waiting can be received after Close; then it returns ErrClosed.
func (a *Agent) Receive(ctx context.Context) (Arrival, error) {
	for closed := false; ; {
		if arrival, ok := a.arrivals.pop(); ok {
			if arrival.Path == "" {
				arrival.peer.release(int64(cap(arrival.Data)))
			}
			return arrival.Arrival, nil
		}
		if closed {
			return Arrival{}, ErrClosed
		}
		select {
		case <-a.arrivals.ready:
		case <-a.closed:
			closed = true
		case <-ctx.Done():
			return Arrival{}, context.Cause(ctx)
		}
	}
}

type waiting struct {
	Arrival
	peer *peer
}

// arrivals is the queue that Receive reads.
type arrivals struct {
	mu    sync.Mutex
	queue []waiting
	ready chan struct{}
}

func (q *arrivals) push(arrival waiting) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if arrival.Path != "" && len(q.queue) == maxNotices {
		q.queue = q.queue[1:]
	}
	q.queue = append(q.queue, arrival)
	notify(q.ready)
}

func (q *arrivals) pop() (arrival waiting, ok bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.queue) == 0 {
		return arrival, false
	}
	arrival, q.queue[0] = q.queue[0], waiting{}
	if q.queue = q.queue[1:]; len(q.queue) > 0 {
		notify(q.ready)
	}
	return arrival, true
}

// filed reports whether an object goes to the inbox, and not to memory.
func (a *Agent) filed(o *wire.Object) bool { return a.inbox != nil && o.Kind == wire.KindFile }

// admit returns a buffer of size bytes for a message, or else nil and the answer to it.
func (p *peer) admit(h *wire.Header, size int) ([]byte, wire.Result) {
	limit := p.agent.config.Limits.ObjectSize
	if !p.agent.filed(&h.Object) {
		limit = min(limit, p.agent.config.Limits.PeerMemory-bulkMemory-2*wire.MaxSymbolSize)
	}
	if h.Total > limit {
		return nil, p.refuse(h, wire.TooLarge, fmt.Errorf("%d bytes, and the receiver's limit is %d", h.Total, limit))
	}
	if h.Kind != wire.KindFile && p.agent.config.Handlers[uint8(h.Kind)] == nil {
		return nil, p.refuse(h, wire.Refused, fmt.Errorf("it takes no objects of kind %d; it may need a newer release", h.Kind))
	}
	if err := inbox.CheckName(h.Name); err != nil {
		return nil, p.refuse(h, wire.Refused, err)
	}
	if res, ok := p.assemblies.recall(h.ID); ok {
		return nil, res
	}
	// An object that is put together in memory needs room for all of it. It is
	// better to say so now than after a part has crossed the air.
	if h.Total > int64(h.Size) && !p.agent.filed(&h.Object) && !p.assemblies.begun(h.ID) {
		if !p.reserve(h.Total + int64(size)) {
			if p.admitted.Load() == 0 {
				p.assemblies.discardIdle() // with nothing being stored, this cannot block
			}
			return nil, wire.Result{Code: wire.Busy}
		}
		p.release(h.Total + int64(size))
	}
	if !p.reserve(int64(size)) {
		return nil, wire.Result{Code: wire.Busy}
	}
	p.admitted.Add(1)
	return make([]byte, size), wire.Result{}
}

func (p *peer) refuse(h *wire.Header, code wire.Code, reason error) wire.Result {
	p.agent.noisy.Warn().Str("peer", p.name).Str("name", text.Printable(h.Name)).Err(reason).Msg("refused an object")
	return wire.Result{Code: code, Text: reason.Error()}
}

// reserve charges a buffer to the peer's budget and the node's, if both have room.
func (p *peer) reserve(size int64) bool {
	size = max(size, leastCharge)
	if !p.receiving.TryAcquire(size) {
		return false
	}
	if !p.agent.receiving.TryAcquire(size) {
		p.receiving.Release(size)
		return false
	}
	return true
}

func (p *peer) release(size int64) {
	size = max(size, leastCharge)
	p.agent.receiving.Release(size)
	p.receiving.Release(size)
}
