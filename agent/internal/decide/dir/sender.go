package dir

import (
	"fmt"
	"slices"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/fec"
)

// maxSpan bounds the block numbers in use at once, well inside what a symbol's
// 16-bit BlockID can tell apart.
const maxSpan = 1 << 14

// Sender sends one peer's parts.
type Sender struct {
	live      []*outgoing // in order of service
	free      []*outgoing
	nextBlock uint64
	outcomes  []Outcome
	cancels   []uint64
	lanes     []*lane
	missed    float64 // the share of late parts among those with a deadline
	latestDue time.Duration
	// addedAt is when the latest part started, and gap the longest time of late between two.
	addedAt, gap time.Duration
	// spareAirAt is when what has no deadline to race last had all the air that it wanted, or
	// some that was spare. starvedAt is when it last got a symbol that was not.
	spareAirAt, starvedAt time.Duration

	encoder     *fec.Encoder
	encoderSize int
	encoding    uint64 // one more than the number of the block in the encoder
	repair      [wire.MaxSymbolSize]byte
}

// NewSender returns a Sender with no parts, which numbers its blocks from first.
func NewSender(first uint64) *Sender { return &Sender{nextBlock: first, gap: 2 * streamGap} }

// NextBlock is the first number that it has not used.
func (s *Sender) NextBlock() uint64 { return s.nextBlock }

// Add starts a part whose plan was made for path, and returns the number that its Outcome will bear.
func (s *Sender) Add(now time.Duration, part *Part, path Path) (first uint64, err error) {
	plan := part.Plan
	h := wire.Header{
		Object: part.Object, Offset: part.Offset, Size: len(part.Data), First: s.nextBlock,
		SymbolSize: min(plan.SymbolSize, len(part.Data)), K: plan.K, Group: part.Group,
	}
	if plan.K < 1 || plan.K > wire.MaxK || plan.SymbolSize < 1 || plan.SymbolSize > wire.MaxSymbolSize ||
		h.Size > wire.MaxPart || h.Symbols() > wire.MaxSymbols {
		return 0, fmt.Errorf("%d bytes cannot go in blocks of %d symbols of %d bytes", h.Size, plan.K, plan.SymbolSize)
	}
	if plan.waitsForNack() {
		span := time.Duration(min(plan.K, h.Symbols())+plan.R) * path.Interval
		h.Window = max(time.Duration(plan.Rho*float64(span)), time.Millisecond)
		h.Soft = span + h.Window
	}
	s.nextBlock = h.End()
	for i := len(s.live) - 1; i >= 0; i-- {
		if old := s.live[i]; s.nextBlock-old.header.First > maxSpan {
			s.withdraw(old, wire.Busy) // to be sent again under new numbers
		}
	}

	s.addedAt, s.gap = now, max(min(now-s.addedAt, 2*streamGap), s.gap-s.gap/8)
	if len(s.live) == 0 {
		s.spareAirAt = now
	}
	p := reuse(&s.free)
	*p = outgoing{
		header: h, plan: plan, data: part.Data, origin: part.Origin, wary: part.Wary, allowMetered: part.AllowMetered,
		blocks: p.blocks[:0], legs: p.legs[:0], symbolAt: now, carried: part.Group.Broadcast(), waiting: part.Group.Broadcast(),
	}
	p.on(s.lane(path).ID).Tuning = plan.Tuning
	for i := range h.Blocks() {
		_, k := h.Block(i)
		p.blocks = append(p.blocks, sendBlock{k: k, goal: k, owed: k + plan.R})
		if p.carried {
			p.blocks[i].sent = k // for all that this Sender knows
		}
	}
	s.live = append(s.live, p)
	if s.sort(); len(s.live) > MaxLive {
		s.withdraw(s.live[MaxLive], wire.Busy) // the last in the order of service, which may be this one
	}
	return h.First, nil
}

// Tune sets a part's plan for another of its paths.
func (s *Sender) Tune(first uint64, path int, tuning Tuning) {
	if p := s.find(first); p != nil {
		p.on(path).Tuning = tuning
	}
}

func (s *Sender) sort() {
	slices.SortFunc(s.live, func(a, b *outgoing) int {
		if a.before(b) {
			return -1
		}
		return 1
	})
}

// find returns the part that a block number belongs to, or nil.
func (s *Sender) find(block uint64) *outgoing {
	for _, p := range s.live {
		if p.header.First <= block && block < p.header.End() {
			return p
		}
	}
	return nil
}

// Progress tells each how many of every part's bytes have arrived, as far as is
// known, and how many have arrived or are on their way.
func (s *Sender) Progress(each func(first uint64, arrived, dispatched int)) {
	for _, p := range s.live {
		arrived, dispatched := -p.guessed, 0
		for i := range p.blocks {
			b := &p.blocks[i]
			arrived, dispatched = arrived+min(b.nAcked, b.k), dispatched+min(b.nAcked+b.nFlying, b.k)
		}
		each(p.header.First, min(max(arrived, 0)*p.header.SymbolSize, p.header.Size), min(dispatched*p.header.SymbolSize, p.header.Size))
	}
}

// Demote makes a part that is wanted even late go after those that can be on time.
func (s *Sender) Demote(first uint64) {
	if p := s.find(first); p != nil {
		p.hopeless = true
		s.sort()
	}
}

// A tag names a datagram whose fate matters: a block number, a path, a kind and a symbol id.
const (
	tagSymbol = 1 << 8
	tagHeader = 2 << 8
	pathShift = 12
	tagShift  = 16
)

func tagOf(block uint64, l *lane, kind uint64) uint64 {
	return block<<tagShift | uint64(l.ID)<<pathShift | kind
}

// Fate takes the fate of the datagram that was sent with tag.
func (s *Sender) Fate(tag uint64, arrived bool) {
	l := s.laneOf(int(uint16(tag) >> pathShift))
	if l == nil {
		return
	}
	if tag&tagSymbol != 0 {
		l.observe(arrived)
	}
	number := tag >> tagShift
	p := s.find(number)
	if p == nil {
		return
	}
	if leg := p.on(l.ID); tag&tagHeader != 0 {
		leg.headersFlying = max(leg.headersFlying-1, 0)
		p.headerArrived = p.headerArrived || arrived
	} else {
		leg.flying = max(leg.flying-1, 0)
		p.blocks[number-p.header.First].settle(l.ID, uint8(tag), arrived)
		p.outcome.Tallies[l.ID].count(l.estimator.run)
		p.lost = p.lost || !arrived && !p.plan.waitsForNack()
	}
}

// Nack takes a request for more symbols.
func (s *Sender) Nack(now time.Duration, n *wire.Nack) {
	p := s.find(n.Block)
	if p == nil {
		s.cancel(n.Block) // the receiver missed the end of this part
		return
	}
	if len(p.blocks) == 0 {
		return
	}
	b := &p.blocks[n.Block-p.header.First]
	// A block only seems late while its symbols are still going out, or if the NACK left before the last could arrive.
	if l := s.lead(p); n.Round <= b.round || p.plan.waitsForNack() && (b.owed > 0 || l != nil && now < b.throughAt+l.MinRTT) {
		return
	}
	if b.arrived > 4*b.k+wire.IDs {
		p.outcome.Text = "the receiver keeps asking for symbols that it has been given"
		s.withdraw(p, wire.Refused)
		return
	}
	b.correct(n)
	// The paper counts the deficit to K+1.
	b.owed = min(n.Deficit+1+p.plan.Margin, wire.IDs)
	p.outcome.Nacks++
	p.lost, p.guessed = true, 0
}

// Result takes the receiver's verdict on a part, or its answer to a poll.
func (s *Sender) Result(now time.Duration, res *wire.Result) {
	p := s.find(res.First)
	switch {
	case p == nil:
	case res.Code == wire.Unknown && p.hopeless && p.header.Drops() && now > p.due():
		p.outcome.Code = wire.Late
		s.finish(p)
	case res.Code == wire.Unknown:
		p.storing, p.headerArrived = false, false
	case res.Code == wire.Storing:
		p.storing, p.headerArrived, p.heardAt = true, true, now
	default:
		p.outcome.Result = *res
		s.finish(p)
	}
}

// Cancel withdraws a part. Its Outcome has the code Late.
func (s *Sender) Cancel(first uint64) {
	if p := s.find(first); p != nil {
		s.withdraw(p, wire.Late)
	}
}

// Close ends every part with the code Busy.
func (s *Sender) Close() {
	for len(s.live) > 0 {
		s.withdraw(s.live[0], wire.Busy)
	}
}

// withdraw ends a part without a word from the receiver.
func (s *Sender) withdraw(p *outgoing, code wire.Code) {
	p.outcome.Code = code
	p.outcome.Unconfirmed = p.mayHaveArrived()
	if p.announced && (!p.carried || !p.abandoned()) { // a crowd drops what is late by itself
		s.cancel(p.header.First)
	}
	s.finish(p)
}

// mayHaveArrived goes by what was sent, since a packet that was called lost may only be late.
func (p *outgoing) mayHaveArrived() bool {
	return p.announced && !slices.ContainsFunc(p.blocks, func(b sendBlock) bool { return b.sent < b.k })
}

// cancel tells the receiver, once. If that is lost, the receiver's next NACK or
// its own timer clears the part.
func (s *Sender) cancel(block uint64) {
	if len(s.cancels) < MaxLive {
		s.cancels = append(s.cancels, block)
	}
}

func (s *Sender) finish(p *outgoing) {
	if p.header.Deadline > 0 {
		if s.missed -= s.missed / missMemory; p.hopeless && (p.outcome.Code == wire.Late || p.outcome.Delay > p.header.Deadline) {
			s.missed += 1.0 / missMemory
		}
	}
	p.outcome.First = p.header.First
	s.outcomes = append(s.outcomes, p.outcome)
	s.live = slices.DeleteFunc(s.live, func(other *outgoing) bool { return other == p })
	if p.data = nil; s.encoding > p.header.First && s.encoding <= p.header.End() {
		s.encoding = 0
		_ = s.encoder.Reset(s.repair[:1]) // lets go of the data; one byte is always a valid block
	}
	recycle(&s.free, p)
}

// Outcomes returns the parts that have ended since the last call. The slice
// is valid until the next call of any method.
func (s *Sender) Outcomes() []Outcome {
	ended := s.outcomes
	s.outcomes = s.outcomes[:0]
	return ended
}

// reuse takes an item from a free list, or makes one.
func reuse[T any](free *[]*T) *T {
	if len(*free) == 0 {
		return new(T)
	}
	item := (*free)[len(*free)-1]
	*free = (*free)[:len(*free)-1]
	return item
}

func recycle[T any](free *[]*T, item *T) {
	const maxFree = 4
	if len(*free) < maxFree {
		*free = append(*free, item)
	}
}
