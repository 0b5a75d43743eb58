package inbound

import (
	"crypto/sha256"

	"github.com/bcdir/bcdir/agent/internal/decide/admit"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/edges/fault"
)

// Sink is where verified objects go: a Handler, the Queue, the Inbox or the Topics.
type Sink interface {
	// inMemory reports whether the sink takes objects whole in memory.
	inMemory() bool
	begin(from *source, o *wire.Object) draft
}

// draft is an object on its way into a Sink. It always ends with close.
type draft interface {
	put(*part) error
	sum() ([32]byte, error)
	// deliver hands the verified object over, and returns the name that it has there.
	// With doubt, an earlier run may have done so, and stopped before its answer got through.
	deliver(a Arrival, doubt bool) (name string, err error)
	close()
}

// Handler is a Sink that is a function. It is agent.Handler.
type Handler func(Arrival) error

func (Handler) inMemory() bool { return true }

func (h Handler) begin(from *source, _ *wire.Object) draft {
	return &memoryDraft{source: from, take: func(a Arrival, _ *memoryDraft) error { return h(a) }}
}

// memoryDraft puts an object together in memory.
type memoryDraft struct {
	source *source
	// take gets the object. If it goes on holding the memory, it takes the claim out of the draft.
	take  func(Arrival, *memoryDraft) error
	data  []byte
	claim *admit.Claim
}

func (d *memoryDraft) put(p *part) error {
	s, h := d.source, &p.header
	if int64(h.Size) == h.Total {
		d.data, d.claim, p.kept = p.data(), &p.claim, true
		return nil
	}
	if d.claim == nil {
		d.claim = &admit.Claim{Account: &s.account, Size: h.Total, Due: p.claim.Due, Yields: true, Notify: func() {
			s.Tasks.Go(func() { s.discard(func(a *assembly) bool { return a.draft == d }) })
		}}
		if !s.memory.Take(d.claim) {
			return fault.ErrBusy
		}
		d.data = make([]byte, h.Total)
	}
	copy(d.data[h.Offset:], p.data())
	return nil
}

func (d *memoryDraft) sum() ([32]byte, error) { return sha256.Sum256(d.data), nil }

func (d *memoryDraft) deliver(a Arrival, _ bool) (string, error) {
	if a.Data = d.data; !d.source.memory.Offer(d.claim, nil) {
		return "", fault.ErrBusy
	}
	return a.Name, d.take(a, d)
}

func (d *memoryDraft) close() {
	if d.data = nil; d.claim != nil {
		d.source.memory.Release(d.claim)
	}
}
