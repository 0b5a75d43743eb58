package wire

import (
	"time"

	"github.com/tinylib/msgp/msgp"
)

// Control messages are msgp maps with one-letter keys. A zero value is left
// out, and an unknown key is skipped, so that later versions can add fields.

const (
	maxFields   = 64
	maxDuration = 100 * 365 * 24 * time.Hour
)

// writer appends a map of at most 15 fields, msgp's one-byte form.
type writer struct {
	b     []byte
	count int // index of the byte that counts the fields
}

func newWriter(b []byte) writer { return writer{msgp.AppendMapHeader(b, 0), len(b)} }

func (w *writer) key(k string) []byte {
	w.b[w.count]++
	return msgp.AppendString(w.b, k)
}

func (w *writer) uint(k string, v uint64) {
	if v != 0 {
		w.b = msgp.AppendUint64(w.key(k), v)
	}
}

func (w *writer) duration(k string, d time.Duration) { w.uint(k, uint64(max(d.Microseconds(), 0))) }

func (w *writer) text(k, v string) {
	if v != "" {
		w.b = msgp.AppendString(w.key(k), v)
	}
}

func (w *writer) bytes(k string, v []byte) { w.b = msgp.AppendBytes(w.key(k), v) }

// reader walks a map. The first error sticks, and ends the walk.
type reader struct {
	b    []byte
	left uint32
	key  []byte
	err  error
}

// newReader starts on a datagram of type t whose map follows skip bytes.
func newReader(b []byte, t Type, skip int) reader {
	if TypeOf(b) != t || len(b) <= skip || len(b) > MaxDatagram {
		return reader{err: malformed("a control message has the wrong length")}
	}
	left, rest, err := msgp.ReadMapHeaderBytes(b[skip:])
	if err != nil || left > maxFields {
		return reader{err: malformed("a control message's map cannot be read")}
	}
	return reader{b: rest, left: left}
}

func (r *reader) next() bool {
	if r.err != nil || r.left == 0 {
		return false
	}
	r.left--
	key, rest, err := msgp.ReadStringZC(r.short())
	r.key = key
	return r.advance(rest, err == nil)
}

// short returns the rest of the input, or nil if a string with a 32-bit length
// is next. No datagram needs one, and on a 32-bit machine it can make msgp panic or spin.
func (r *reader) short() []byte {
	const bin32, ext32, str32 = 0xc6, 0xc9, 0xdb
	if len(r.b) > 0 && (r.b[0] == bin32 || r.b[0] == ext32 || r.b[0] == str32) {
		return nil
	}
	return r.b
}

func (r *reader) advance(rest []byte, ok bool) bool {
	r.b = rest
	if !ok {
		r.err = malformed("field " + string(r.key[:min(len(r.key), 8)]))
	}
	return ok
}

func (r *reader) uint(limit uint64) uint64 {
	v, rest, err := msgp.ReadUint64Bytes(r.b)
	if !r.advance(rest, err == nil && v <= limit) {
		return 0
	}
	return v
}

func (r *reader) duration(limit time.Duration) time.Duration {
	return time.Duration(r.uint(uint64(limit.Microseconds()))) * time.Microsecond
}

func (r *reader) text() string {
	v, rest, err := msgp.ReadStringZC(r.short())
	if !r.advance(rest, err == nil && len(v) <= MaxText) {
		return ""
	}
	return string(v)
}

func (r *reader) bytes(dst []byte) {
	v, rest, err := msgp.ReadBytesZC(r.short())
	if r.advance(rest, err == nil && len(v) == len(dst)) {
		copy(dst, v)
	}
}

// skip passes over a value. It walks arrays and maps itself, so that every
// length within them is checked.
func (r *reader) skip() {
	for values := 1; values > 0 && r.err == nil; values-- {
		var more uint32
		var rest []byte
		var err error
		each := 1
		switch msgp.NextType(r.short()) {
		case msgp.MapType:
			more, rest, err = msgp.ReadMapHeaderBytes(r.b)
			each = 2
		case msgp.ArrayType:
			more, rest, err = msgp.ReadArrayHeaderBytes(r.b)
		default:
			rest, err = msgp.Skip(r.short())
		}
		if r.advance(rest, err == nil && more <= uint32(len(rest))) {
			values += each * int(more)
		}
	}
}
