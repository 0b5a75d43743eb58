package peer

import (
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/dir"
	"github.com/bcdir/bcdir/agent/internal/decide/turn"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
)

// Inbound is where a peer's parts go.
type Inbound interface {
	// Admit returns room for size bytes of a part, or else nil and the answer to it.
	// The part's deadline counts from origin. If the room is later taken back for
	// something more urgent, evicted is called. Neither may block.
	Admit(h *wire.Header, size int, origin time.Duration, evicted func()) (Slot, wire.Result)
}

// Slot is room for one part. Either Store or Release ends it.
type Slot interface {
	Buffer() []byte
	// Store takes the whole part, and returns the answer to it. It may wait for the disk.
	Store(origin time.Duration) wire.Result
	Release()
}

// receiver takes a bond's symbols, and is the dir.Host of its parts.
type receiver struct {
	*dir.Receiver
	peer       *Peer
	bond       *Bond
	slots      map[uint64]Slot // by first block
	listeners  []*listener
	storing    int
	answeredAt time.Duration // when the latest part was stored

	mu      sync.Mutex
	evicted []uint64 // first blocks
}

func (r *receiver) init(b *Bond) {
	r.Receiver, r.peer, r.bond, r.slots, r.answeredAt = dir.NewReceiver(r), b.peer, b, map[uint64]Slot{}, -lastWords
}

// Admit implements dir.Host.
func (r *receiver) Admit(h *wire.Header, size int, origin time.Duration) ([]byte, wire.Result) {
	first := h.First
	slot, refusal := r.peer.inbound.Admit(h, size, origin, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.evicted = append(r.evicted, first)
		task.Notify(r.peer.wake)
	})
	if slot == nil {
		return nil, refusal
	}
	if r.slots[first] = slot; h.Group.Broadcast() {
		r.startListening(h)
	}
	return slot.Buffer(), wire.Result{}
}

// Release implements dir.Host.
func (r *receiver) Release(first uint64) {
	r.stopListening(first)
	r.slots[first].Release()
	delete(r.slots, first)
}

// Complete implements dir.Host. Storing takes time, so it runs beside the loop.
func (r *receiver) Complete(first uint64, origin time.Duration) {
	tasks, slot := r.peer.node.Tasks, r.slots[first]
	delete(r.slots, first)
	answerAt := tasks.Now()
	var reception wire.Reception
	if l := r.stopListening(first); l != nil {
		reception, answerAt = l.Reception(), answerAt+l.ResultDelay()
	}
	if asking := r.bond.asking; asking != nil {
		asking.turns.tell(tasks.Now(), (*turn.Arbiter).Completed)
	}
	r.storing++
	tasks.Go(func() {
		res := slot.Store(origin)
		if res.First, res.Reception = first, reception; answerAt > tasks.Now() {
			_ = task.Pause(tasks, answerAt-tasks.Now()) // a node that stops answers at once
		}
		r.peer.call(func() {
			r.Finish(res)
			r.storing, r.answeredAt = r.storing-1, tasks.Now()
		})
	})
}

// expire ends the parts that were evicted or are late. It returns when to call it again.
func (r *receiver) expire(now time.Duration) time.Duration {
	r.mu.Lock()
	evicted := r.evicted
	r.evicted = nil
	r.mu.Unlock()
	for _, first := range evicted {
		if r.slots[first] != nil {
			r.Finish(wire.Result{First: first, Code: wire.Busy})
		}
	}
	return r.Expire(now)
}

// quietAt is when the answer to the last part that was stored will have left.
func (r *receiver) quietAt() time.Duration {
	if r.storing > 0 {
		return dir.Never
	}
	return r.answeredAt + lastWords
}
