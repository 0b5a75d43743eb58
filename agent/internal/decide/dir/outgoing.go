package dir

import (
	"math"
	"math/bits"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

// Part is what a Sender is given: up to wire.MaxPart bytes of an object.
type Part struct {
	Object wire.Object
	Offset int64
	// Data must stay unchanged until the part's Outcome has come.
	Data []byte
	// Origin is when the object was handed over, from which its deadline counts.
	Origin time.Duration
	Plan   Plan
	// Wary says that the receiver lately had no room. No symbol then goes until the
	// Data Header has arrived, and the receiver has had its chance to say so again.
	Wary bool
	// AllowMetered does for this part what Path.Bulk does for all.
	AllowMetered bool
	// Group is set if its symbols go by multicast.
	Group wire.Group
}

// Outcome is the end of a part.
type Outcome struct {
	// Result is the receiver's, or else has the code Late, Busy or Refused.
	wire.Result
	// Unconfirmed says that the part may have arrived, but no Result did.
	Unconfirmed bool
	Sent        int             // bytes in its datagrams
	Tallies     [MaxPaths]Tally // by Path.ID
	Nacks       int             // NACKs answered, over all blocks
	Rounds      int             // round trips in which it was repaired
}

// outgoing is a part under way.
type outgoing struct {
	header wire.Header
	plan   Plan
	data   []byte
	origin time.Duration
	blocks []sendBlock
	legs   []leg // by Path.ID

	wary, allowMetered       bool
	announced, headerArrived bool
	// carried says that its symbols go by multicast for now, waiting that its Data Header is not
	// to go yet, and again that another copy is due. askFor is the Sent of a Poll that is due.
	carried, waiting, again bool
	askFor                  int
	guessed                 int // symbols that are taken to have come by multicast, though no Report said so

	// hopeless is set once the deadline cannot be met.
	hopeless bool
	storing  bool
	symbolAt time.Duration // when its latest symbol left
	neededAt time.Duration // when its latest symbol that was not spare passed the bottleneck
	heardAt  time.Duration // when the receiver last said that it was storing

	lost    bool // a symbol was lost since the last repair round began
	roundAt time.Duration
	outcome Outcome
}

// leg is a part's state on one path.
type leg struct {
	Tuning
	headersFlying, headersSent int
	headerAt                   time.Duration

	flying    int           // symbols
	symbolAt  time.Duration // when the latest left
	arrivesAt time.Duration // when that should arrive
	polls     int           // since it left
	pollAt    time.Duration // when the latest of them, or that symbol, left
}

// on returns the part's leg on a path. It is valid until the next call.
func (p *outgoing) on(id int) *leg {
	for len(p.legs) <= id {
		p.legs = append(p.legs, leg{Tuning: Tuning{AckEvery: p.plan.AckEvery}, symbolAt: p.symbolAt, pollAt: p.symbolAt})
	}
	return &p.legs[id]
}

// sendBlock is the sender's view of one block.
type sendBlock struct {
	k    int
	goal int // symbols that the receiver needs: k, until a NACK says otherwise

	acked, flying   wire.IDSet
	nAcked, nFlying int
	via             [wire.IDs]uint8  // the path of each id in flight
	flyingOn        [MaxPaths]uint16 // nFlying, by path

	sent, arrived int           // in all
	cursor        uint8         // the next id to consider
	owed          int           // symbols promised under the paper's rules, and not yet sent
	round         uint32        // of the latest NACK
	throughAt     time.Duration // when its latest symbol should have passed the bottleneck
}

// need is how many more symbols have to arrive.
func (b *sendBlock) need() int { return max(b.goal-b.nAcked, 0) }

// exhausted reports whether every id has arrived or is on its way.
func (b *sendBlock) exhausted() bool { return b.nAcked+b.nFlying >= wire.IDs }

// counted is how many symbols are in flight on the paths that are not ignored.
func (b *sendBlock) counted(ignored pathSet) int {
	n := b.nFlying
	for ; ignored != 0; ignored &= ignored - 1 {
		n -= int(b.flyingOn[bits.TrailingZeros16(uint16(ignored))])
	}
	return n
}

// take picks the id to send next: a new one, or after all 256 have been used, one
// that the receiver lacks. Failing that it is one in flight on another path.
func (b *sendBlock) take(path int) uint8 {
	for b.acked.Has(b.cursor) || b.flying.Has(b.cursor) && (!b.exhausted() || int(b.via[b.cursor]) == path) {
		b.cursor++
	}
	id := b.cursor
	b.cursor++
	b.land(id)
	b.flying.Add(id)
	b.via[id] = uint8(path)
	b.flyingOn[path]++
	b.nFlying++
	b.sent++
	b.owed = max(b.owed-1, 0)
	return id
}

// land notes that an id is not in flight.
func (b *sendBlock) land(id uint8) {
	if b.flying.Has(id) {
		b.flying.Remove(id)
		b.flyingOn[b.via[id]]--
		b.nFlying--
	}
}

func (b *sendBlock) settle(path int, id uint8, arrived bool) {
	if !b.flying.Has(id) || !arrived && int(b.via[id]) != path {
		return
	}
	if b.land(id); arrived {
		b.acked.Add(id)
		b.nAcked++
		b.arrived++
	}
}

// correct replaces the sender's belief with the receiver's own account.
func (b *sendBlock) correct(n *wire.Nack) {
	for id := range wire.IDs {
		if n.Have.Has(uint8(id)) {
			b.land(uint8(id))
		}
	}
	b.round, b.acked, b.nAcked = n.Round, n.Have, n.Have.Len()
	b.goal = b.nAcked + n.Deficit
}

// forecast is the channel that the part plans for on a path.
func (p *outgoing) forecast(l *lane) Channel {
	return l.channel.Plus(p.on(l.ID).Bias, math.Exp(-float64(p.outcome.Tallies[l.ID].Fates)/shortMemory))
}

// due is the time of the deadline, or Never.
func (p *outgoing) due() time.Duration {
	if p.header.Deadline == 0 {
		return Never
	}
	return p.origin + p.header.Deadline
}

// racing reports whether the part has a deadline that it can still meet.
func (p *outgoing) racing() bool { return p.header.Deadline > 0 && !p.hopeless }

// abandoned reports whether no more symbols will go.
func (p *outgoing) abandoned() bool { return p.storing || p.hopeless && p.header.Drops() }

// before is the order of service: earliest deadline first, then what is already
// late, then what has no deadline.
func (p *outgoing) before(other *outgoing) bool {
	if p.racing() != other.racing() {
		return p.racing()
	}
	if p.due() != other.due() {
		return p.due() < other.due()
	}
	return p.header.First < other.header.First
}

// shortfall is how many symbols are needed beyond all those in flight.
func (p *outgoing) shortfall() int {
	total := 0
	for i := range p.blocks {
		total += max(p.blocks[i].need()-p.blocks[i].nFlying, 0)
	}
	return total
}

// whole reports whether enough of every block is known to have arrived.
func (p *outgoing) whole() bool {
	for i := range p.blocks {
		if p.blocks[i].need() > 0 {
			return false
		}
	}
	return true
}
