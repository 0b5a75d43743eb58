package inbound

import (
	"encoding/binary"
	"hash/maphash"
	"slices"
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/peers/peer"
)

const (
	// maxReceipts is how many of a peer's stored objects get their answer again if they are
	// sent again. All that a sender has waiting may come before such a one.
	maxReceipts = 1280
	// maxStubs is how many older ones the node knows by their id alone. Under overload,
	// objects with earlier deadlines go on overtaking one that waits to be sent again.
	maxStubs = 1 << 16
)

var seed = maphash.MakeSeed()

// ring keeps the latest items, in no order.
type ring[T receipt | uint64] struct {
	items  []T
	oldest int
}

func (r *ring[T]) add(item T, limit int) {
	if len(r.items) < limit {
		r.items = append(r.items, item)
	} else {
		r.items[r.oldest], r.oldest = item, (r.oldest+1)%limit
	}
}

// receipt is the answer that a stored object got.
type receipt struct {
	id       uint64
	likeness uint64
	delay    time.Duration
	name     string // if it differs from the sender's
}

// likeness is equal for objects that would be the same file in the inbox.
func likeness(o *wire.Object) uint64 {
	return maphash.String(seed, o.Name) ^ binary.LittleEndian.Uint64(o.SHA256[:])
}

// stubs are the ids of objects that were handed over in memory, where they cannot be looked for as a file can.
type stubs struct {
	mu  sync.Mutex
	ids ring[uint64]
}

func (s *stubs) add(from *peer.Peer, id uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ids.add(maphash.Bytes(seed, from.Key)^id, maxStubs)
}

func (s *stubs) has(from *peer.Peer, id uint64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Contains(s.ids.items, maphash.Bytes(seed, from.Key)^id)
}

// remember notes that an object was stored. The caller holds mu.
func (s *source) remember(o *wire.Object, answer wire.Result) {
	s.receipts.add(receipt{o.ID, likeness(o), answer.Delay, answer.Text}, maxReceipts)
	if s.Sinks[o.Kind].inMemory() {
		s.stubs.add(s.peer, o.ID)
	}
}

// recall returns the answer that an object got, if it was stored. The caller holds mu.
func (s *source) recall(id uint64) (wire.Result, bool) {
	for i := range s.receipts.items {
		if r := &s.receipts.items[i]; r.id == id {
			return wire.Result{Code: wire.Stored, Delay: r.delay, Text: r.name}, true
		}
	}
	return wire.Result{}, false
}

// storedAlike reports whether this run has stored an object with the same name and content.
func (s *source) storedAlike(o *wire.Object) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	alike := likeness(o)
	return slices.ContainsFunc(s.receipts.items, func(r receipt) bool { return r.likeness == alike })
}
