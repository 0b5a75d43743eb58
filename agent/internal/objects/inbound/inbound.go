// Package inbound is an object's life on the receiving side, whatever becomes of a
// connection: its parts are admitted, put together and verified, and the object goes to a Sink.
package inbound

import (
	"crypto/sha256"
	"errors"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/admit"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/edges/fault"
	"github.com/bcdir/bcdir/agent/internal/edges/room"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
	"github.com/bcdir/bcdir/agent/internal/peers/peer"
)

const (
	// leastCharge is what the smallest buffer counts as, which bounds their number.
	leastCharge = 4096
	// idleAfter is the silence after which a peer's memory may go to any other. A
	// sender that is still there polls or probes more often than that.
	idleAfter = 3500 * time.Millisecond
)

// Arrival is agent.Arrival.
type Arrival struct {
	From, Name string
	Size       int64
	SHA256     [32]byte
	Path       string
	Data       []byte
	Delay      time.Duration
	Late       bool
	Topic      string
	Bridged    bool
	Missed     int
}

// Receiver takes in a node's objects. Set its exported fields, and then call Limit.
type Receiver struct {
	Tasks   *task.Group
	Log     *fault.Log
	Buffers *room.Buffers
	// Sinks say where each kind of object goes.
	Sinks map[wire.Kind]Sink

	memory *room.Room
	stubs  stubs
	// These are the largest object, and the largest that is put together in memory.
	objectSize, memorySize int64
}

// Limit sets the largest object, and the memory for each peer and for all.
func (r *Receiver) Limit(objectSize, peerMemory, nodeMemory int64) {
	bytes := func(n int64) admit.Limits { return admit.Flat(admit.Amount{Bytes: n, Count: admit.Unlimited.Count}) }
	r.memory = room.New(r.Tasks.Now, bytes(nodeMemory), bytes(peerMemory))
	r.objectSize, r.memorySize = objectSize, min(objectSize, peerMemory-2*(wire.MaxPart+wire.MaxSymbolSize))
}

// From returns where a peer's parts go, for as long as the peer lasts.
func (r *Receiver) From(p *peer.Peer) peer.Inbound {
	s := &source{Receiver: r, peer: p, addedAt: r.Tasks.Now(), open: map[uint64]*assembly{}}
	s.account.Idle = func() bool { return !p.HeardWithin(idleAfter) }
	r.Tasks.Go(func() {
		<-p.Done()
		s.discard(func(*assembly) bool { return true })
	})
	return s
}

// part is room for one part of an object. It is a peer.Slot.
type part struct {
	source *source
	header wire.Header
	claim  admit.Claim
	buffer []byte
	// kept says that a draft has taken the buffer and its claim over.
	kept bool
}

// Buffer implements peer.Slot.
func (p *part) Buffer() []byte { return p.buffer }

func (p *part) data() []byte { return p.buffer[:p.header.Size] }

// Store implements peer.Slot.
func (p *part) Store(origin time.Duration) wire.Result {
	defer p.Release()
	if !p.source.memory.Offer(&p.claim, nil) {
		return wire.Result{Code: wire.Busy}
	}
	// Any holder of a group key can forge symbols, so a broadcast part must match the hash that
	// came over the sender's own connection. For a whole object, that is checked with the object.
	if want := p.header.Group.SHA256; want != [32]byte{} && sha256.Sum256(p.data()) != want {
		return p.source.refuse(&p.header, wire.Corrupt, errors.New("a part does not match its checksum"))
	}
	return p.source.store(p, origin)
}

// Release implements peer.Slot.
func (p *part) Release() {
	if !p.kept {
		p.source.memory.Release(&p.claim)
		p.source.Buffers.Put(p.buffer)
	}
}
