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

// Host is where a Receiver gets memory and leaves parts. Its methods must
// not block, nor call the Receiver.
type Host interface {
	// Admit returns a buffer of size bytes for a new part, whose deadline counts
	// from origin, or else nil and the Result that ends it.
	Admit(h *wire.Header, size int, origin time.Duration) ([]byte, wire.Result)
	// Complete says that the buffer of the part with this first block begins with
	// all of it. The host answers, then or later, by calling Finish.
	Complete(first uint64, origin time.Duration)
	// Release says that such a part will not complete.
	Release(first uint64)
}

// Receiver receives one peer's parts.
type Receiver struct {
	host    Host
	clocks  []Clock // by path
	clock   Clock   // the most exact of them
	live    []*incoming
	free    []*incoming
	newest  uint64 // the end of the newest part, by which BlockIDs are unwrapped
	decoder decoder
	busyAt  time.Duration // when it last had a part

	early   []earlySymbol
	ended   []ended
	oldest  int // in ended, once it is full
	replies []wire.Result
}

type earlySymbol struct {
	wire.Symbol
	at time.Duration
}

type ended struct {
	result wire.Result
	end    uint64
}

// NewReceiver returns a Receiver with no parts.
func NewReceiver(host Host) *Receiver { return &Receiver{host: host} }

// find returns the part that a block number belongs to, live or ended.
func (r *Receiver) find(block uint64) (*incoming, *ended) {
	for _, p := range r.live {
		if p.header.First <= block && block < p.header.End() {
			return p, nil
		}
	}
	for i := range r.ended {
		if e := &r.ended[i]; e.result.First <= block && block < e.end {
			return nil, e
		}
	}
	return nil, nil
}

// Header takes a Data Header from a path. It returns how many symbols that overtook it did not fit it.
func (r *Receiver) Header(now time.Duration, path int, h *wire.Header) (malformed int) {
	if h.Size > 0 && h.SymbolSize == 0 {
		return 1
	}
	r.observeClock(now, path, h)
	if p, e := r.find(h.First); p != nil || e != nil {
		r.Poll(now, wire.Poll{First: h.First})
		return 0
	}
	r.newest = max(r.newest, h.End())
	p := r.admit(now, h)
	waiting := r.early[:0]
	for _, s := range r.early {
		if number := h.First + uint64(s.Block-uint16(h.First)); number >= h.End() {
			waiting = append(waiting, s)
		} else if p != nil && r.add(now, p, number, s.Symbol) != nil {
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
	p := reuse(&r.free)
	*p = incoming{
		header: *h, buffer: buffer, missing: h.Blocks(), heardAt: now,
		ids: slices.Grow(p.ids[:0], h.Symbols())[:h.Symbols()], blocks: p.blocks[:0],
	}
	for range h.Blocks() {
		p.blocks = append(p.blocks, receiveBlock{nackAt: Never, echoAt: Never})
	}
	p.armFrom(now, 0)
	r.live = append(r.live, p)
	if p.missing == 0 {
		r.complete(p)
	}
	return p
}

// Symbol takes a symbol, and may keep its Data.
func (r *Receiver) Symbol(now time.Duration, s wire.Symbol) error {
	// Of the block numbers that end in these 16 bits, take the nearest.
	number := r.newest + uint64(int16(s.Block-uint16(r.newest)))
	p, e := r.find(number)
	if p != nil {
		return r.add(now, p, number, s)
	}
	if e == nil && len(r.early) < maxEarly {
		r.early = append(r.early, earlySymbol{s, now})
	}
	return nil
}

var errMisfit = fmt.Errorf("%w: a symbol does not fit its Data Header", wire.ErrMalformed)

func (r *Receiver) add(now time.Duration, p *incoming, number uint64, s wire.Symbol) error {
	if p.missing == 0 {
		return nil
	}
	i := int(number - p.header.First)
	first, k := p.header.Block(i)
	size := p.header.SymbolSize
	if int(s.ID) < k {
		size = min(size, p.header.Size-(first+int(s.ID))*size)
	}
	if int(s.K) != k || len(s.Data) != size {
		return errMisfit
	}
	p.heardAt = now
	b := p.slots(i)
	if b.whole || b.have.Has(s.ID) {
		return nil
	}
	p.arm(now, i, &s)
	b.ignored = 0
	if err := b.add(s.ID, s.Data, &r.decoder); err != nil {
		return fmt.Errorf("decoding block %d: %w", number, err)
	}
	switch {
	case b.whole:
		b.nackAt, b.echoAt = Never, Never
		if p.missing--; p.missing == 0 {
			r.complete(p)
		}
	case b.count == k && p.header.Soft == 0:
		b.nackAt = now // the sender believes that K symbols are enough
	}
	return nil
}

func (r *Receiver) complete(p *incoming) {
	r.host.Complete(p.header.First, r.clock.Origin(&p.header))
	p.buffer = nil
}

// Finish ends a part, whole or not, and tells the sender.
func (r *Receiver) Finish(res wire.Result) {
	if p, _ := r.find(res.First); p != nil {
		r.remove(p, res)
	}
}

// Poll takes a request for a part's state.
func (r *Receiver) Poll(now time.Duration, poll wire.Poll) {
	p, e := r.find(poll.First)
	switch {
	case e != nil:
		r.reply(e.result)
	case p == nil:
		r.reply(wire.Result{First: poll.First, Code: wire.Unknown})
	case p.missing == 0:
		r.reply(wire.Result{First: poll.First, Code: wire.Storing})
	default:
		p.polled(now, poll.Check)
	}
}

// Cancel takes the sender's word that a part will not be completed.
func (r *Receiver) Cancel(c wire.Cancel) {
	if p, _ := r.find(c.Block); p != nil && p.missing > 0 {
		r.remove(p, wire.Result{Code: wire.Late})
	}
}

// Close releases the parts that are still incomplete.
func (r *Receiver) Close() {
	for len(r.live) > 0 {
		r.remove(r.live[0], wire.Result{Code: wire.Busy})
	}
}

func (r *Receiver) remove(p *incoming, res wire.Result) {
	if p.buffer != nil {
		r.host.Release(p.header.First)
		p.buffer = nil
	}
	r.end(&p.header, res)
	r.live = slices.DeleteFunc(r.live, func(other *incoming) bool { return other == p })
	recycle(&r.free, p)
}

func (r *Receiver) end(h *wire.Header, res wire.Result) {
	res.First = h.First
	if len(r.ended) < maxEnded {
		r.ended = append(r.ended, ended{res, h.End()})
	} else {
		r.ended[r.oldest] = ended{res, h.End()}
		r.oldest = (r.oldest + 1) % maxEnded
	}
	// A crowd would all say at once that a broadcast is late, so that waits for a Poll.
	if res.Code != wire.Late || !h.Group.Broadcast() {
		r.reply(res)
	}
}

// reply queues a Result. One that does not fit is asked for again.
func (r *Receiver) reply(res wire.Result) {
	if i := slices.IndexFunc(r.replies, func(queued wire.Result) bool { return queued.First == res.First }); i >= 0 {
		r.replies[i] = res
	} else if len(r.replies) < MaxLive {
		r.replies = append(r.replies, res)
	}
}
