package wire

import (
	"math"
	"time"
)

// AskFlags qualify an Ask. Unknown flags are ignored.
type AskFlags uint8

const (
	// AskWaiting says that the sender sends nothing until it has an answer.
	AskWaiting AskFlags = 1 << iota
	// AskMore says that other parts wait behind this one.
	AskMore
	// AskLate says that the part is still wanted after its deadline.
	AskLate
)

// Ask requests a turn to send on a channel that the receiver shares out.
type Ask struct {
	Number uint32        // counts the sender's different requests
	Work   time.Duration // the airtime that its next part needs; zero withdraws the request
	Left   time.Duration // until that part's deadline; zero for none
	Flags  AskFlags
}

// Append appends the datagram to b.
func (a Ask) Append(b []byte) []byte {
	w := newWriter(append(b, byte(TypeAsk)))
	w.uint("n", uint64(a.Number))
	w.duration("w", a.Work)
	w.duration("d", a.Left)
	w.uint("f", uint64(a.Flags))
	return w.b
}

// ParseAsk parses a datagram.
func ParseAsk(b []byte) (a Ask, err error) {
	r := newReader(b, TypeAsk, 1)
	for r.next() {
		switch string(r.key) {
		case "n":
			a.Number = uint32(r.uint(math.MaxUint32))
		case "w":
			a.Work = r.duration(MaxDeadline)
		case "d":
			a.Left = r.duration(MaxDeadline)
		case "f":
			a.Flags = AskFlags(r.uint(math.MaxUint8))
		default:
			r.skip()
		}
	}
	return a, r.err
}

// Turn answers an Ask, or changes an earlier answer.
type Turn struct {
	Serial uint32        // counts the receiver's Turns, so that only the newest is obeyed
	Ask    uint32        // the Number of the latest Ask that it has
	Lease  time.Duration // how long the sender may send from now; zero to wait
	Free   bool          // nobody else is sending, so there is no need to wait for turns
}

// Append appends the datagram to b.
func (t Turn) Append(b []byte) []byte {
	w := newWriter(append(b, byte(TypeTurn)))
	w.uint("s", uint64(t.Serial))
	w.uint("n", uint64(t.Ask))
	w.duration("l", t.Lease)
	if t.Free {
		w.uint("f", 1)
	}
	return w.b
}

// ParseTurn parses a datagram.
func ParseTurn(b []byte) (t Turn, err error) {
	r := newReader(b, TypeTurn, 1)
	for r.next() {
		switch string(r.key) {
		case "s":
			t.Serial = uint32(r.uint(math.MaxUint32))
		case "n":
			t.Ask = uint32(r.uint(math.MaxUint32))
		case "l":
			t.Lease = r.duration(time.Minute)
		case "f":
			t.Free = r.uint(1) == 1
		default:
			r.skip()
		}
	}
	return t, r.err
}
