package rival

import (
	"math"
	"time"
)

// Hairpin is the scheme of Meng et al. (NSDI 2024). Each round sends a block's
// missing packets again with new parity, more of it as fewer rounds remain.
type Hairpin struct {
	Block  int     // most packets in a block
	Lambda float64 // λ, the price of bandwidth against a missed deadline
	// Reserve is the round trips kept in hand, since a round takes its airtime
	// too. The published scheme has 1.
	Reserve float64

	tables map[tableKey]*parityTable
}

const (
	maxChances = 15
	maxTables  = 64
)

type tableKey struct {
	loss    float64
	packets int
}

// table rounds the loss rate as a precomputed table would: to 0.1% below 1%, and to 1% above.
func (h *Hairpin) table(loss float64, packets int) *parityTable {
	step := 0.01
	if loss < step {
		step = 0.001
	}
	key := tableKey{min(math.Round(loss/step)*step, 0.5), packets}
	if h.tables[key] == nil {
		if h.tables == nil || len(h.tables) == maxTables {
			h.tables = map[tableKey]*parityTable{}
		}
		h.tables[key] = newParityTable(key.loss, h.Lambda/float64(packets), min(h.Block, packets))
	}
	return h.tables[key]
}

func (h *Hairpin) plan(m *message) plan {
	p := &hairpinPlan{message: m, settings: h, each: pieces(m.count(), pieces(m.count(), h.Block))}
	for first := 0; first < m.count(); first += p.each {
		p.blocks = append(p.blocks, hairpinBlock{first: first, end: min(first+p.each, m.count())})
	}
	return p
}

type hairpinPlan struct {
	*message
	settings *Hairpin
	each     int // packets in a block
	blocks   []hairpinBlock
}

type hairpinBlock struct {
	first, end int
	round      []symbol // still to send
	rounds     int
	flying     int
	done       bool
}

// next serves the earliest block that has something to send.
func (p *hairpinPlan) next(v view) (s symbol, recovery, ok bool) {
	for i := range p.blocks {
		b := &p.blocks[i]
		if !b.done && len(b.round) == 0 && b.flying == 0 {
			p.beginRound(b, v)
		}
		if len(b.round) > 0 {
			s, b.round = b.round[0], b.round[1:]
			b.flying++
			return s, b.rounds > 1, true
		}
	}
	return s, false, false
}

func (p *hairpinPlan) beginRound(b *hairpinBlock, v view) {
	for i := b.first; i < b.end; i++ {
		if !p.mirror.known[i] {
			b.round = append(b.round, symbol{index: i})
		}
	}
	missing := len(b.round)
	if b.done = missing == 0; b.done {
		return
	}
	b.rounds++
	left := p.deadline.Sub(v.now) - time.Duration(missing)*v.path.Airtime(p.symbolSize)
	rtt := max(v.path.RTT, time.Millisecond)
	chances := int(min(max(float64(left)/float64(rtt)-p.settings.Reserve, 1), maxChances))
	// The receiver has the rest of the block, so parity over all of it is parity over what is missing.
	for range p.settings.table(v.channel.loss, p.count()).best(chances, missing).parity {
		b.round = append(b.round, p.repair(b.first, b.end))
	}
}

func (p *hairpinPlan) settled(s symbol) {
	if s.repair {
		s.index = s.first
	}
	p.blocks[s.index/p.each].flying--
}
