package dir

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

const ms = time.Millisecond

var (
	paperPlan = Plan{SymbolSize: 100, K: 10, R: 2, Margin: 3, Rho: 1}
	eagerPlan = Plan{SymbolSize: 100, K: 10, Caution: 2}
	plans     = map[string]Plan{"on NACK": paperPlan, "unasked": eagerPlan}
)

// trip is what the link does to one datagram.
type trip struct {
	lost    bool
	swallow bool // acknowledged, but dropped before the receiver saw it
	delay   time.Duration
	copies  int
}

type event struct {
	at       time.Duration
	datagram []byte
	tag      uint64 // if datagram is nil, this is a fate
	arrived  bool
}

type record struct {
	at time.Duration
	b  []byte
}

// world joins a Sender to a Receiver by a link of one symbol a millisecond and
// a 20 ms round trip. The receiver's clock is an hour ahead.
type world struct {
	t        testing.TB
	now      time.Duration
	sender   *Sender
	receiver *Receiver
	link     func(b []byte) trip
	busy     bool // the receiver has no memory

	events    []event
	linkFree  time.Duration
	log       []record
	buffers   int
	finished  []wire.Result
	admitted  map[uint64][]byte
	delivered map[uint64][]byte
	outcomes  map[uint64]Outcome
}

const skew = time.Hour

var path = Path{MinRTT: 20 * ms, RTT: 20 * ms, Interval: ms, Measured: true}

func newWorld(t testing.TB, link func(b []byte) trip) *world {
	w := &world{t: t, sender: NewSender(0), link: link, admitted: map[uint64][]byte{}, delivered: map[uint64][]byte{}, outcomes: map[uint64]Outcome{}}
	w.receiver = NewReceiver(w)
	return w
}

func perfect([]byte) trip { return trip{} }

func (w *world) Admit(h *wire.Header, size int, _ time.Duration) ([]byte, wire.Result) {
	if w.busy {
		return nil, wire.Result{Code: wire.Busy}
	}
	w.buffers++
	w.admitted[h.First] = bytes.Repeat([]byte{0xee}, size)[:h.Size]
	return w.admitted[h.First][:size], wire.Result{}
}

func (w *world) Release(uint64) { w.buffers-- }

func (w *world) Complete(first uint64, origin time.Duration) {
	if w.delivered[first] != nil {
		w.t.Errorf("part %d was delivered twice", first)
	}
	w.buffers--
	w.delivered[first] = w.admitted[first]
	w.finished = append(w.finished, wire.Result{First: first, Code: wire.Stored, Delay: w.now + skew - origin})
}

func content(size int, seed uint64) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8)}).Read(data)
	return data
}

func (w *world) add(data []byte, plan Plan, deadline time.Duration, flags wire.Flags) uint64 {
	object := wire.Object{Name: "x", Total: int64(len(data)), Deadline: deadline, Flags: flags}
	first, err := w.sender.Add(w.now, &Part{Object: object, Data: data, Origin: w.now, Plan: plan}, path)
	if err != nil {
		w.t.Fatal(err)
	}
	return first
}

// deliver sends one part without a deadline, and checks that it arrives.
func (w *world) deliver(size int, plan Plan) Outcome {
	w.t.Helper()
	data := content(size, w.sender.nextBlock)
	first := w.add(data, plan, 0, 0)
	w.settle()
	w.check(first, data)
	return w.outcomes[first]
}

func (w *world) check(first uint64, data []byte) {
	w.t.Helper()
	if got, ok := w.delivered[first]; !ok || !bytes.Equal(got, data) || w.outcomes[first].Code != wire.Stored {
		w.t.Fatalf("part %d: delivered %v, identical %v, outcome %+v", first, ok, bytes.Equal(got, data), w.outcomes[first])
	}
}

// settle runs until the sender has no part and the link is empty.
func (w *world) settle() {
	w.t.Helper()
	end := w.now + 10*time.Minute
	for wake := w.act(); len(w.sender.live) > 0 || len(w.events) > 0; wake = w.act() {
		if w.advance(min(wake, end)); w.now >= end {
			w.t.Fatalf("stuck with %d parts", len(w.sender.live))
		}
	}
}

func (w *world) run(d time.Duration) {
	for end := w.now + d; w.now < end; {
		w.advance(min(w.act(), end))
	}
}

// act lets both ends do all that is due, and returns when they next have work.
func (w *world) act() (wake time.Duration) {
	wake = min(w.sender.Expire(w.now), w.receiver.Expire(w.now+skew)-skew, w.transmit())
	for _, o := range w.sender.Outcomes() {
		w.outcomes[o.First] = o
	}
	return wake
}

// advance moves to the next event on the link, or to wake.
func (w *world) advance(wake time.Duration) {
	if len(w.events) == 0 || w.events[0].at > wake {
		w.now = max(wake, w.now+time.Microsecond)
		return
	}
	e := w.events[0]
	w.events, w.now = w.events[1:], max(w.now, e.at)
	if e.datagram == nil {
		w.sender.Fate(e.tag, e.arrived)
	} else {
		w.receive(e.datagram)
	}
}

func (w *world) transmit() time.Duration {
	for _, res := range w.finished {
		w.receiver.Finish(res)
	}
	w.finished = nil
	for {
		b, answerAt := w.receiver.Control(w.now+skew, nil)
		if b != nil {
			w.send(b, 0)
			continue
		}
		b, tag, controlAt := w.sender.Control(w.now, path, nil)
		symbolAt := w.linkFree
		if b == nil && w.now >= w.linkFree {
			var err error
			if b, tag, symbolAt, err = w.sender.Symbol(w.now, path, nil); err != nil {
				w.t.Fatal(err)
			} else if b != nil {
				w.linkFree = w.now + path.Interval
			}
		}
		if b == nil {
			return min(answerAt-skew, controlAt, symbolAt)
		}
		w.send(b, tag)
	}
}

func (w *world) send(b []byte, tag uint64) {
	w.log = append(w.log, record{w.now, b})
	fate := w.link(b)
	for i := range 1 + fate.copies {
		if !fate.lost && !fate.swallow {
			w.schedule(event{at: w.now + path.RTT/2 + fate.delay*time.Duration(1+i), datagram: b})
		}
	}
	if tag != 0 {
		w.schedule(event{at: w.now + path.RTT, tag: tag, arrived: !fate.lost && fate.delay < 5*ms})
	}
}

func (w *world) schedule(e event) {
	i, _ := slices.BinarySearchFunc(w.events, e.at+1, func(e event, at time.Duration) int { return int(min(max(e.at-at, -1), 1)) })
	w.events = slices.Insert(w.events, i, e)
}

func parsed[M any](m M, err error) *M {
	if err != nil {
		panic(err)
	}
	return &m
}

func (w *world) receive(b []byte) {
	switch wire.TypeOf(b) {
	case wire.TypeSymbol:
		if err := w.receiver.Symbol(w.now+skew, *parsed(wire.ParseSymbol(b))); err != nil {
			w.t.Fatal(err)
		}
	case wire.TypeHeader:
		if n := w.receiver.Header(w.now+skew, 0, parsed(wire.ParseHeader(b))); n > 0 {
			w.t.Fatalf("%d early symbols did not fit", n)
		}
	case wire.TypePoll:
		w.receiver.Poll(w.now+skew, *parsed(wire.ParsePoll(b)))
	case wire.TypeCancel:
		w.receiver.Cancel(*parsed(wire.ParseCancel(b)))
	case wire.TypeNack:
		w.sender.Nack(w.now, parsed(wire.ParseNack(b)))
	case wire.TypeResult:
		w.sender.Result(w.now, parsed(wire.ParseResult(b)))
	}
}

func (w *world) sent(t wire.Type) (records []record) {
	for _, r := range w.log {
		if wire.TypeOf(r.b) == t {
			records = append(records, r)
		}
	}
	return records
}

// loseFirst loses the first n datagrams that match.
func loseFirst(n int, match func(b []byte) bool) func([]byte) trip {
	return func(b []byte) trip {
		if match(b) && n > 0 {
			n--
			return trip{lost: true}
		}
		return trip{}
	}
}

func ofType(t wire.Type) func([]byte) bool {
	return func(b []byte) bool { return wire.TypeOf(b) == t }
}

func ofBlock(block uint16) func([]byte) bool {
	return func(b []byte) bool {
		s, err := wire.ParseSymbol(b)
		return err == nil && s.Block == block
	}
}
