package wire

import (
	"encoding/binary"
	"math"
	"time"
)

// MaxDeadline is the longest deadline that a Header can carry.
const MaxDeadline = 24 * time.Hour

const (
	fixedHeaderSize = 1 + 8 + 4 + 4
	maxRTT          = time.Minute
	maxAckEvery     = 32
)

// Flags qualify an object. Unknown flags are ignored.
type Flags uint8

const (
	// FlagDeliverLate keeps the object after its deadline.
	FlagDeliverLate Flags = 1 << iota
	// FlagRetry says that an earlier attempt may already have stored it.
	FlagRetry
)

// Kind says what an object is for. A receiver refuses a kind that it does not know.
type Kind uint8

// KindFile is an object for the inbox.
const KindFile Kind = 0

// Object is what all parts of one object have in common.
type Object struct {
	ID       uint64 // random, and the same on every connection
	Kind     Kind
	Flags    Flags
	Name     string
	Total    int64 // bytes in the whole object
	SHA256   [32]byte
	Deadline time.Duration // from the hand-over to the sender; zero for none
}

// Drops reports whether the object is dropped once it is late.
func (o *Object) Drops() bool { return o.Deadline > 0 && o.Flags&FlagDeliverLate == 0 }

// Header is the paper's Data Header. It announces one part: the Size bytes
// of an object from Offset, which is a multiple of MaxPart.
type Header struct {
	Object
	Offset     int64
	Size       int // D
	SymbolSize int // L; zero on a stream
	// Soft is from a block's first symbol to its soft deadline, or zero if the sender repairs without
	// being asked. Window is the paper's τ: the part of that which follows the block's nominal span.
	Soft, Window time.Duration

	First uint64 // the number of the first block, which also names the part
	K     int    // source symbols in each block but the last, which has the rest

	Clock    time.Duration // the sender's monotonic clock when this copy left
	Age      time.Duration // the time from the hand-over until then
	RTT      time.Duration // the sender's least round-trip time
	AckEvery int           // symbols that the receiver may take for each QUIC ACK

	Group Group
}

// Span is NΔ, the nominal time for a block's first round.
func (h *Header) Span() time.Duration { return h.Soft - h.Window }

// Symbols counts the part's source symbols.
func (h *Header) Symbols() int {
	if h.SymbolSize == 0 {
		return 0
	}
	return (h.Size + h.SymbolSize - 1) / h.SymbolSize
}

// Blocks counts the part's blocks.
func (h *Header) Blocks() int {
	if h.K == 0 {
		return 0
	}
	return (h.Symbols() + h.K - 1) / h.K
}

// Block returns the range of source symbols that block i holds.
func (h *Header) Block(i int) (first, k int) { return i * h.K, min(h.K, h.Symbols()-i*h.K) }

// End is the first block number after the part. An empty part uses up one.
func (h *Header) End() uint64 { return h.First + uint64(max(h.Blocks(), 1)) }

// Append appends the datagram to b.
func (h *Header) Append(b []byte) []byte {
	b = binary.BigEndian.AppendUint64(append(b, byte(TypeHeader)), uint64(h.Size))
	b = binary.BigEndian.AppendUint32(b, uint32(h.SymbolSize))
	b = binary.BigEndian.AppendUint32(b, uint32(min(h.Soft.Microseconds(), math.MaxUint32)))
	w := newWriter(b)
	w.uint("i", h.ID)
	w.uint("p", uint64(h.Kind))
	w.uint("f", uint64(h.Flags))
	w.text("n", h.Name)
	if h.Total != int64(h.Size) {
		w.uint("t", uint64(h.Total))
	}
	w.bytes("s", h.SHA256[:])
	w.duration("d", h.Deadline)
	w.uint("o", uint64(h.Offset))
	w.uint("b", h.First)
	w.uint("k", uint64(h.K))
	w.duration("c", h.Clock)
	w.duration("a", h.Age)
	w.duration("r", h.RTT)
	w.uint("e", uint64(h.AckEvery))
	if h.Soft > 0 { // such a part is never broadcast, which keeps the map within its 15 keys
		w.duration("w", h.Window)
	} else {
		h.Group.write(&w)
	}
	return w.b
}

// ParseHeader parses a datagram, and checks that its sizes agree.
func ParseHeader(b []byte) (Header, error) {
	r := newReader(b, TypeHeader, fixedHeaderSize)
	if r.err != nil {
		return Header{}, r.err
	}
	size, symbolSize := binary.BigEndian.Uint64(b[1:]), binary.BigEndian.Uint32(b[9:])
	if size > MaxPart || symbolSize > MaxSymbolSize {
		return Header{}, malformed("a Data Header's part size or symbol size is out of range")
	}
	h := Header{
		Object: Object{Total: int64(size)}, Size: int(size), SymbolSize: int(symbolSize),
		Soft: time.Duration(binary.BigEndian.Uint32(b[13:])) * time.Microsecond,
	}
	for r.next() {
		h.readField(&r)
	}
	switch {
	case r.err != nil:
		return Header{}, r.err
	case h.Offset%MaxPart != 0 || h.Offset > 0 && h.Offset >= h.Total || int64(h.Size) != min(h.Total-h.Offset, MaxPart):
		return Header{}, malformed("a Data Header's offset and sizes disagree")
	case h.Symbols() > MaxSymbols || h.Symbols() > 0 && h.K == 0 || h.Group.Broadcast() && h.Blocks() > MaxBroadcastBlocks:
		return Header{}, malformed("a Data Header's block sizes are out of range")
	}
	return h, nil
}

func (h *Header) readField(r *reader) {
	switch string(r.key) {
	case "i":
		h.ID = r.uint(math.MaxUint64)
	case "p":
		h.Kind = Kind(r.uint(math.MaxUint8))
	case "f":
		h.Flags = Flags(r.uint(math.MaxUint8))
	case "n":
		h.Name = r.text()
	case "t":
		h.Total = int64(r.uint(MaxObject))
	case "s":
		r.bytes(h.SHA256[:])
	case "d":
		h.Deadline = r.duration(MaxDeadline)
	case "o":
		h.Offset = int64(r.uint(MaxObject))
	case "b":
		h.First = r.uint(MaxBlock)
	case "k":
		h.K = int(r.uint(MaxK))
	case "c":
		h.Clock = r.duration(maxDuration)
	case "a":
		h.Age = r.duration(maxDuration)
	case "r":
		h.RTT = r.duration(maxRTT)
	case "e":
		h.AckEvery = int(r.uint(maxAckEvery))
	case "w":
		h.Window = r.duration(h.Soft)
	case "g":
		h.Group.read(r)
	default:
		r.skip()
	}
}
