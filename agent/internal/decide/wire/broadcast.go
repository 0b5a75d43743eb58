package wire

import (
	"math"
	"time"

	"github.com/tinylib/msgp/msgp"
)

// MaxBroadcastBlocks is the most blocks in a part that is broadcast.
const MaxBroadcastBlocks = 16

// Group is what a Data Header tells one receiver of a part whose symbols come by multicast.
type Group struct {
	// Key encrypts this part's symbols, and no others. It is zero for a part that is not broadcast.
	Key [32]byte
	// Member is the number by which a symbol asks this receiver for a Report, or zero if none will.
	Member uint8
	// SHA256 is the part's own. It is zero if the part is the whole object.
	SHA256 [32]byte
}

// Broadcast reports whether the part's symbols come by multicast.
func (g *Group) Broadcast() bool { return g.Key != [32]byte{} }

func (g *Group) write(w *writer) {
	var field [65]byte
	b := append(append(field[:0], g.Member), g.Key[:]...)
	if g.SHA256 != [32]byte{} {
		b = append(b, g.SHA256[:]...)
	}
	if g.Broadcast() {
		w.bytes("g", b)
	}
}

func (g *Group) read(r *reader) {
	v, rest, err := msgp.ReadBytesZC(r.short())
	if r.advance(rest, err == nil && (len(v) == 33 || len(v) == 65)) {
		*g = Group{Member: v[0], Key: [32]byte(v[1:])}
		if copy(g.SHA256[:], v[33:]); !g.Broadcast() {
			*g = Group{}
		}
	}
}

// Reception counts the multicast symbols of a part that were heard, those missed between them, and the runs of those.
type Reception struct{ Heard, Lost, Bursts int }

func (c *Reception) write(w *writer) {
	w.uint("n", uint64(c.Heard))
	w.uint("l", uint64(c.Lost))
	w.uint("u", uint64(c.Bursts))
}

// read takes a field if it is one of these, and otherwise skips it.
func (c *Reception) read(r *reader) {
	switch string(r.key) {
	case "n":
		c.Heard = int(r.uint(maxSequence))
	case "l":
		c.Lost = int(r.uint(maxSequence))
	case "u":
		c.Bursts = int(r.uint(maxSequence))
	default:
		r.skip()
	}
}

// Report tells the sender of a broadcast part what one receiver has heard of it.
type Report struct {
	First uint64
	// Latest is one more than the highest sequence number heard, or zero if none was.
	Latest int
	Reception
	// Asked says that the latest symbol asked for this Report, so it times a round trip.
	Asked bool
	// Span is how long before the latest symbol the one came whose sequence number is Steps lower.
	Steps int
	Span  time.Duration
	// Polled repeats the Sent of the Poll that this answers.
	Polled int
	// Deficits has, for each block, how many more symbols it needs.
	Deficits [MaxBroadcastBlocks]uint8
}

// Append appends the datagram to b.
func (rep *Report) Append(b []byte) []byte {
	w := newWriter(append(b, byte(TypeReport)))
	w.uint("b", rep.First)
	w.uint("s", uint64(rep.Latest))
	rep.write(&w)
	if rep.Asked {
		w.uint("a", 1)
		w.uint("w", uint64(rep.Steps))
		w.duration("t", rep.Span)
	}
	w.uint("p", uint64(rep.Polled))
	deficits := rep.Deficits[:]
	for len(deficits) > 0 && deficits[len(deficits)-1] == 0 {
		deficits = deficits[:len(deficits)-1]
	}
	if len(deficits) > 0 {
		w.bytes("d", deficits)
	}
	return w.b
}

// maxSequence bounds the counts of a broadcast part's symbols.
const maxSequence = math.MaxUint16 + 1

// ParseReport parses a datagram.
func ParseReport(b []byte) (rep Report, err error) {
	r := newReader(b, TypeReport, 1)
	for r.next() {
		switch string(r.key) {
		case "b":
			rep.First = r.uint(MaxBlock)
		case "s":
			rep.Latest = int(r.uint(maxSequence))
		case "a":
			rep.Asked = r.uint(1) == 1
		case "w":
			rep.Steps = int(r.uint(maxSequence))
		case "t":
			rep.Span = r.duration(maxDuration)
		case "p":
			rep.Polled = int(r.uint(maxSequence))
		case "d":
			v, rest, err := msgp.ReadBytesZC(r.short())
			if r.advance(rest, err == nil && len(v) <= MaxBroadcastBlocks) {
				copy(rep.Deficits[:], v)
			}
		default:
			rep.read(&r)
		}
	}
	return rep, r.err
}
