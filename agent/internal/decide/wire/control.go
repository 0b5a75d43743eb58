package wire

import (
	"math"
	"strings"
	"time"
)

// Nack asks for more symbols of one block.
type Nack struct {
	Block   uint64
	Round   uint32 // counts the block's NACKs from 1, so that a copy is known as one
	Deficit int    // symbols that the receiver still needs, at the least
	Have    IDSet  // ids that it holds
}

// Append appends the datagram to b.
func (n *Nack) Append(b []byte) []byte {
	w := newWriter(append(b, byte(TypeNack)))
	w.uint("b", n.Block)
	w.uint("r", uint64(n.Round))
	w.uint("d", uint64(n.Deficit))
	w.bytes("h", n.Have[:])
	return w.b
}

// ParseNack parses a datagram.
func ParseNack(b []byte) (n Nack, err error) {
	r := newReader(b, TypeNack, 1)
	for r.next() {
		switch string(r.key) {
		case "b":
			n.Block = r.uint(MaxBlock)
		case "r":
			n.Round = uint32(r.uint(math.MaxUint32))
		case "d":
			n.Deficit = int(r.uint(MaxK))
		case "h":
			r.bytes(n.Have[:])
		default:
			r.skip()
		}
	}
	return n, r.err
}

// Poll asks for a part's Result. Like any packet, it also draws a QUIC ACK,
// which shows the sender whether its last symbols were lost.
type Poll struct {
	First uint64
	// Check says that the sender believes that enough symbols have arrived, and
	// asks for a Nack for each block where that is not so.
	Check bool
	// Sent, if not zero, asks for a Report on a broadcast part, of which so many symbols have gone.
	Sent int
}

// Append appends the datagram to b.
func (p Poll) Append(b []byte) []byte {
	w := newWriter(append(b, byte(TypePoll)))
	w.uint("b", p.First)
	if p.Check {
		w.uint("c", 1)
	}
	w.uint("s", uint64(p.Sent))
	return w.b
}

// ParsePoll parses a datagram.
func ParsePoll(b []byte) (p Poll, err error) {
	r := newReader(b, TypePoll, 1)
	for r.next() {
		switch string(r.key) {
		case "b":
			p.First = r.uint(MaxBlock)
		case "c":
			p.Check = r.uint(1) == 1
		case "s":
			p.Sent = int(r.uint(maxSequence))
		default:
			r.skip()
		}
	}
	return p, r.err
}

// Cancel withdraws a part.
type Cancel struct{ Block uint64 }

// Append appends the datagram to b.
func (c Cancel) Append(b []byte) []byte {
	w := newWriter(append(b, byte(TypeCancel)))
	w.uint("b", c.Block)
	return w.b
}

// ParseCancel parses a datagram.
func ParseCancel(b []byte) (c Cancel, err error) {
	r := newReader(b, TypeCancel, 1)
	for r.next() {
		if string(r.key) == "b" {
			c.Block = r.uint(MaxBlock)
		} else {
			r.skip()
		}
	}
	return c, r.err
}

// Code is a Result's verdict. A sender takes an unknown code as Refused.
type Code uint8

// The first two codes are answers to a Poll; the others end the part.
const (
	Unknown  Code = iota // no Header has come for this part
	Storing              // it is whole, and being stored
	Stored               // the object is verified and stored
	Held                 // this part is kept, and the object has others to come
	Late                 // it was dropped at its deadline
	Busy                 // there is no room now; try again
	Corrupt              // the object does not match its checksum
	TooLarge             // the object is over the receiver's limit
	Refused              // it will not be taken, for the reason in Text
)

// Result is the paper's completion notification, or the reason for none.
type Result struct {
	First uint64
	Code  Code
	Delay time.Duration // from the hand-over until the receiver held the part
	Parts int           // with Held, how many of the object's parts it keeps
	Text  string        // with Stored, the name used, if it differs; otherwise a reason
	// Reception is set for a broadcast part, which saves a last Report.
	Reception Reception
}

// Append appends the datagram to b. Text is cut to fit.
func (res *Result) Append(b []byte) []byte {
	w := newWriter(append(b, byte(TypeResult)))
	w.uint("b", res.First)
	w.uint("c", uint64(res.Code))
	w.duration("d", res.Delay)
	w.uint("p", uint64(res.Parts))
	w.text("t", strings.ToValidUTF8(res.Text[:min(len(res.Text), MaxText)], ""))
	res.Reception.write(&w)
	return w.b
}

// ParseResult parses a datagram.
func ParseResult(b []byte) (res Result, err error) {
	r := newReader(b, TypeResult, 1)
	for r.next() {
		switch string(r.key) {
		case "b":
			res.First = r.uint(MaxBlock)
		case "c":
			res.Code = Code(r.uint(math.MaxUint8))
		case "d":
			res.Delay = r.duration(maxDuration)
		case "p":
			res.Parts = int(r.uint(MaxObject / MaxPart))
		case "t":
			res.Text = r.text()
		default:
			res.Reception.read(&r)
		}
	}
	return res, r.err
}
