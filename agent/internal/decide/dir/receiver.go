package dir

import (
	"fmt"
	"slices"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

const (
	// maxEarly bounds the symbols that wait for their Data Header, and earlyLife their wait.
	maxEarly  = 256
	earlyLife = 2 * time.Second
	// maxEnded is how many Results are kept, to be repeated on request.
	maxEnded = 2 * MaxLive
)

// Host is where a Receiver gets memory and leaves messages. Its methods must
// not block, nor call the Receiver.
type Host interface {
	// Admit returns a buffer of size bytes for a new message, whose deadline counts
	// from origin, or else nil and the Result that ends it.
	Admit(h *wire.Header, size int, origin time.Duration) ([]byte, wire.Result)
	// Complete says that the buffer of the message with this first block begins with
	// all of it. The host answers, then or later, by calling Finish.
	Complete(first uint64, origin time.Duration)
	// Release says that such a message will not complete.
	Release(first uint64)
}

// Receiver receives the messages of one connection.
type Receiver struct {
	host    Host
	clock   Clock
	live    []*incoming
	free    []*incoming
	newest  uint64 // the end of the newest message, by which BlockIDs are unwrapped
	decoder decoder
	busyAt  time.Duration // when it last had a message

	early   []earlySymbol
	ended   []ended
	oldest  int // in ended, once it is full
	replies []wire.Result
}

type earlySymbol struct {
	wire.Symbol
	number uint64
	at     time.Duration
}

type ended struct {
	result wire.Result
	end    uint64
}

// NewReceiver returns a Receiver with no messages.
func NewReceiver(host Host) *Receiver { return &Receiver{host: host} }

// find returns the message that a block number belongs to, live or ended.
func (r *Receiver) find(block uint64) (*incoming, *ended) {
	for _, m := range r.live {
		if m.header.First <= block && block < m.header.End() {
			return m, nil
		}
	}
	for i := range r.ended {
		if e := &r.ended[i]; e.result.First <= block && block < e.end {
			return nil, e
		}
	}
	return nil, nil
}

// Header takes a Data Header. It returns how many symbols that overtook it did not fit it.
func (r *Receiver) Header(now time.Duration, h *wire.Header) (malformed int) {
	if h.Size > 0 && h.SymbolSize == 0 {
		return 1
	}
	r.clock.Observe(now, h)
	if m, e := r.find(h.First); m != nil || e != nil {
		r.Poll(now, wire.Poll{First: h.First})
		return 0
	}
	r.newest = max(r.newest, h.End())
	m := r.admit(now, h)
	waiting := r.early[:0]
	for _, s := range r.early {
		if s.number < h.First || s.number >= h.End() {
			waiting = append(waiting, s)
		} else if m != nil && r.add(now, m, s.number, s.Symbol) != nil {
			malformed++
		}
	}
	clear(r.early[len(waiting):])
	r.early = waiting
	return malformed
}

func (r *Receiver) admit(now time.Duration, h *wire.Header) *incoming {
	var buffer []byte
	refusal := wire.Result{Code: wire.Busy}
	if h.Drops() && now > r.clock.Origin(h)+h.Deadline {
		refusal.Code = wire.Late
	} else if len(r.live) < MaxLive {
		buffer, refusal = r.host.Admit(h, h.Symbols()*h.SymbolSize, r.clock.Origin(h))
	}
	if buffer == nil {
		r.end(h, refusal)
		return nil
	}
	m := reuse(&r.free)
	*m = incoming{
		header: *h, buffer: buffer, missing: h.Blocks(), heardAt: now,
		ids: slices.Grow(m.ids[:0], h.Symbols())[:h.Symbols()], blocks: m.blocks[:0],
	}
	for range h.Blocks() {
		m.blocks = append(m.blocks, receiveBlock{nackAt: Never, echoAt: Never})
	}
	m.armFrom(now, 0)
	r.live = append(r.live, m)
	if m.missing == 0 {
		r.complete(m)
	}
	return m
}

// Symbol takes a symbol, and may keep its Data.
func (r *Receiver) Symbol(now time.Duration, s wire.Symbol) error {
	// Of the block numbers that end in these 16 bits, take the nearest.
	number := r.newest + uint64(int16(s.Block-uint16(r.newest)))
	m, e := r.find(number)
	if m != nil {
		return r.add(now, m, number, s)
	}
	if e == nil && len(r.early) < maxEarly {
		r.early = append(r.early, earlySymbol{s, number, now})
	}
	return nil
}

var errMisfit = fmt.Errorf("%w: a symbol does not fit its Data Header", wire.ErrMalformed)

func (r *Receiver) add(now time.Duration, m *incoming, number uint64, s wire.Symbol) error {
	if m.missing == 0 {
		return nil
	}
	i := int(number - m.header.First)
	first, k := m.header.Block(i)
	size := m.header.SymbolSize
	if int(s.ID) < k {
		size = min(size, m.header.Size-(first+int(s.ID))*size)
	}
	if int(s.K) != k || len(s.Data) != size {
		return errMisfit
	}
	m.heardAt = now
	b := m.slots(i)
	if b.whole || b.have.Has(s.ID) {
		return nil
	}
	if b.count == 0 {
		m.armFrom(now, i)
	}
	b.ignored = 0
	if err := b.add(s.ID, s.Data, &r.decoder); err != nil {
		return fmt.Errorf("decoding block %d: %w", number, err)
	}
	switch {
	case b.whole:
		b.nackAt, b.echoAt = Never, Never
		if m.missing--; m.missing == 0 {
			r.complete(m)
		}
	case b.count == k && m.header.Soft == 0:
		b.nackAt = now // the sender believes that K symbols are enough
	}
	return nil
}

func (r *Receiver) complete(m *incoming) {
	r.host.Complete(m.header.First, r.clock.Origin(&m.header))
	m.buffer = nil
}

// Finish ends a message, whole or not, and tells the sender.
func (r *Receiver) Finish(res wire.Result) {
	if m, _ := r.find(res.First); m != nil {
		r.remove(m, res)
	}
}

// Poll takes a request for a message's state.
func (r *Receiver) Poll(now time.Duration, p wire.Poll) {
	m, e := r.find(p.First)
	switch {
	case e != nil:
		r.reply(e.result)
	case m == nil:
		r.reply(wire.Result{First: p.First, Code: wire.Unknown})
	case m.missing == 0:
		r.reply(wire.Result{First: p.First, Code: wire.Storing})
	default:
		m.polled(now, p.Check)
	}
}

// Cancel takes the sender's word that a message will not be completed.
func (r *Receiver) Cancel(c wire.Cancel) {
	if m, _ := r.find(c.Block); m != nil && m.missing > 0 {
		r.remove(m, wire.Result{Code: wire.Late})
	}
}

// Close releases the messages that are still incomplete.
func (r *Receiver) Close() {
	for len(r.live) > 0 {
		r.remove(r.live[0], wire.Result{Code: wire.Busy})
	}
}

func (r *Receiver) remove(m *incoming, res wire.Result) {
	if m.buffer != nil {
		r.host.Release(m.header.First)
		m.buffer = nil
	}
	r.end(&m.header, res)
	r.live = slices.DeleteFunc(r.live, func(other *incoming) bool { return other == m })
	recycle(&r.free, m)
}

func (r *Receiver) end(h *wire.Header, res wire.Result) {
	res.First = h.First
	if len(r.ended) < maxEnded {
		r.ended = append(r.ended, ended{res, h.End()})
	} else {
		r.ended[r.oldest] = ended{res, h.End()}
		r.oldest = (r.oldest + 1) % maxEnded
	}
	r.reply(res)
}

// reply queues a Result. One that does not fit is asked for again.
func (r *Receiver) reply(res wire.Result) {
	if i := slices.IndexFunc(r.replies, func(queued wire.Result) bool { return queued.First == res.First }); i >= 0 {
		r.replies[i] = res
	} else if len(r.replies) < MaxLive {
		r.replies = append(r.replies, res)
	}
}
