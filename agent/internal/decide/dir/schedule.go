package dir

import (
	"fmt"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/fec"
	"github.com/bcdir/bcdir/internal/variant"
)

// leastWait keeps a sender from spinning: a last moment recedes as fast as the queue before it drains.
const leastWait = 250 * time.Microsecond

// Symbol appends the symbol that is most worth sending on a path now to buf, and returns
// it with its tag. If none is, it returns nil and the time when one may be. A part's
// first symbol on each path has a Data Header go ahead of it.
func (s *Sender) Symbol(now time.Duration, path Path, buf []byte) (datagram []byte, tag uint64, wake time.Duration, err error) {
	l := s.lane(path)
	c, wake := s.choose(now, l)
	p := c.part
	if p == nil {
		return nil, 0, max(wake, now+leastWait), nil
	} else if p.on(l.ID).headersSent == 0 && !p.short() {
		datagram, tag = p.announce(now, l, buf)
		return datagram, tag, now, nil
	}
	b := &p.blocks[c.block]
	if p.lost && b.sent >= b.k && (p.outcome.Rounds == 0 || now-p.roundAt >= path.MinRTT) {
		p.outcome.Rounds++
		p.lost, p.roundAt = false, now
	}
	number, id := p.header.First+uint64(c.block), b.take(l.ID)
	data, err := s.encode(p, c.block, id)
	if err != nil {
		return nil, 0, now, fmt.Errorf("encoding block %d: %w", number, err)
	}
	scheduled := max(b.sent, b.k)
	if p.plan.waitsForNack() {
		scheduled = b.sent + b.owed
	}
	datagram = wire.Symbol{Block: uint16(number), N: uint8(min(scheduled, 255)), K: uint8(b.k), ID: id, Data: data}.Append(buf)
	s.latestDue = p.priority(now, path, l.channel)
	p.symbolAt, p.outcome.Sent = now, p.outcome.Sent+len(datagram)
	l.flying, l.queue, l.sentAt = l.flying+1, l.queue+l.Interval, now
	leg := p.on(l.ID)
	leg.flying, leg.symbolAt, leg.pollAt, leg.polls = leg.flying+1, now, now, 0
	leg.arrivesAt, b.throughAt = now+l.queue+l.MinRTT/2, now+l.queue
	return datagram, tagOf(number, l, tagSymbol|uint64(id)), now, nil
}

// A part with no deadline to race that has had no air for starvedAfter gets one
// symbol in every starvedShare, so that deadlines cannot starve it for ever.
const starvedAfter, starvedShare = time.Second, 64

// starved returns the part that is owed such a symbol, or else when one may be.
func (s *Sender) starved(now time.Duration, l *lane) (owed *outgoing, wake time.Duration) {
	for _, p := range s.live {
		// Of each class only the first counts, since the others wait for it anyway.
		if p.racing() || p.abandoned() || p.awaitsHeader() || p.held(l.Path) || l.windowFull() || p.plan.waitsForNack() ||
			s.use(l, p) != full || owed != nil && (owed.due() == Never) == (p.due() == Never) || p.shortfall() == 0 {
			continue
		}
		if owed == nil || p.symbolAt < owed.symbolAt {
			owed = p
		}
		if p.due() == Never {
			break
		}
	}
	if owed == nil {
		s.spareAirAt = now
		return nil, Never
	}
	if wake = max(s.spareAirAt+starvedAfter, s.starvedAt+starvedShare*l.Interval); wake > now {
		return nil, wake
	}
	return owed, now
}

// choice is a block to send a symbol of.
type choice struct {
	part  *outgoing
	block int
}

func none(int) int { return 0 }

// choose picks what a path sends next. In order of service, a part gets
// first the symbols that it cannot do without, then the spare ones that its
// deadline can wait for no longer. Eager symbols, and those that cover another path, go
// only if no deadline needs the link, and where there is none to race, only if it would be idle.
func (s *Sender) choose(now time.Duration, l *lane) (idle choice, wake time.Duration) {
	owed, wake := s.starved(now, l)
	if owed != nil {
		s.starvedAt = now
		_, block := owed.lacking(0, none)
		return choice{owed, block}, now
	}
	var spare spares
	left := 0 // the symbols so far that are left to other paths
	for _, p := range s.live {
		if idle.part != nil && idle.part.racing() && !p.racing() {
			break
		}
		use := s.use(l, p)
		if use == unused || p.abandoned() || p.awaitsHeader() || p.held(l.Path) || p.takesTurns() && (l.windowFull() || p.behind(now, l.Path, l.channel)) {
			continue
		}
		if p.plan.waitsForNack() {
			if i := p.firstOwed(); i >= 0 && s.lead(p) == l {
				return choice{p, i}, now
			}
			continue
		}
		if len(s.lanes) == 1 {
			if needed, i := p.lacking(0, none); needed > 0 {
				return s.needed(now, l, p, i), now
			}
		}
		o := s.outlook(now, l, p)
		needed, i := p.lacking(o.ignored, none)
		withSpare := func(need int) int { return o.channel.spare(need, p.plan.Caution) }
		switch {
		case use == reserve:
			wanted, i := p.lacking(o.ignored, withSpare)
			if left += wanted; wanted > 0 && left > o.inTime && !o.better {
				// Its rate is seldom fresh, so it starts with time in hand.
				start := l.startOf(p, 2*(left-o.inTime)) - l.RTT
				if wake = min(wake, start); start <= now {
					return choice{p, i}, now
				}
			}
		case o.better:
			left += needed
		case needed > 0:
			if wanted, _ := p.lacking(o.ignored, withSpare); left+needed <= o.sooner && (!p.racing() || left+wanted <= o.inTime) {
				left += needed
				break
			}
			return s.needed(now, l, p, i), now
		default:
			start := s.putOff(now, l, p, o, &spare)
			if wake = min(wake, start); start <= now {
				return spare.first, now
			}
			if eager, i := p.lacking(o.ignored, func(need int) int { return int(p.plan.Eager*o.channel.expected(need) + 0.5) }); eager > o.sooner && idle.part == nil && !l.Metered {
				idle = choice{p, i}
			}
		}
		if i, at := s.cover(now, l, p, o); at > now {
			wake = min(wake, at)
		} else if idle.part == nil && !l.late(now, p) {
			idle = choice{p, i}
		}
	}
	return idle, wake
}

func (s *Sender) needed(now time.Duration, l *lane, p *outgoing, block int) choice {
	if p.neededAt = now + l.Backlog; !p.racing() {
		s.spareAirAt = now
	}
	return choice{p, block}
}

// spares are the spare symbols that have been put off so far.
type spares struct {
	takes time.Duration
	first choice
}

// putOff adds a part's spare symbols to those, and returns when the first must go.
func (s *Sender) putOff(now time.Duration, l *lane, p *outgoing, o outlook, spare *spares) (start time.Duration) {
	takes, i := p.spare(l.Path, o)
	if takes == 0 {
		return Never
	}
	start = max(p.lastChance(l.Path)-takes-spare.takes-l.Backlog, s.laterStart(l, p, takes+spare.takes))
	// News of the symbols in flight usually comes first, and shows that few spare ones are wanted.
	if max(p.symbolAt+l.RTT+l.RTT/4, now) < start {
		spare.takes += time.Duration(float64(takes) * o.channel.Loss)
	} else if spare.takes += takes; spare.first.part == nil {
		spare.first = choice{p, i}
	}
	return start
}

// spare returns how long it will take to send the spare symbols that the
// deadline calls for, and the block that is shortest of them.
func (p *outgoing) spare(path Path, o outlook) (takes time.Duration, block int) {
	if !p.racing() || p.plan.Change.Has(variant.NoSpare) {
		return 0, 0
	}
	open, need, channel := 0, 0, o.channel
	for i := range p.blocks {
		open += min(p.blocks[i].need(), 1)
		need += p.blocks[i].need()
	}
	if open == 0 {
		return 0, 0
	}
	// A burst can take no more than the few symbols that are needed, if there is
	// time to space the spare ones out so that it does not take them too.
	stride := 1.0
	if p.lastChance(path)-p.neededAt >= time.Duration(channel.spare(need, p.plan.Caution))*path.Interval*4/5 {
		stride = max(channel.Burst/(1+float64(need)/2), 1)
	}
	// Where no news can come in time, the copies of a lone symbol lose nothing by using all of it.
	if left := p.lastChance(path) - p.neededAt; p.header.Symbols() == 1 && left < path.MinRTT {
		stride = max(stride, float64(left)/float64(path.Interval)/(float64(channel.spare(1, p.plan.Caution))+0.25))
	}
	// Interleaving shares each burst out among the open blocks.
	channel.Burst = 1 + (max(channel.Burst/stride, 1)-1)/float64(open)
	count, block := p.lacking(o.ignored, func(need int) int { return channel.spare(need, p.plan.Caution) })
	return time.Duration(float64(count) * stride * float64(path.Interval)), block
}

// lastChance is when a symbol has to be through the bottleneck to arrive in
// time, with room for error.
func (p *outgoing) lastChance(path Path) time.Duration {
	guard := 2*path.Interval + 2*path.Jitter + 2*time.Millisecond
	return p.due() - path.MinRTT/2 - guard
}

// lacking counts the symbols to send so that each block has in flight what it
// needs and spare(need) more, and picks the block to send one of. With a deadline
// that is the shortest, which interleaves them. Otherwise it is the first, so
// that the receiver decodes as it goes.
func (p *outgoing) lacking(ignored pathSet, spare func(need int) int) (total, pick int) {
	most := 0
	for i := range p.blocks {
		b := &p.blocks[i]
		if need := b.need(); need > 0 {
			if short := min(need+spare(need), wire.IDs-b.nAcked) - b.counted(ignored); short > 0 {
				if total += short; most == 0 || short > most && p.racing() && !p.plan.Change.Has(variant.NoInterleaving) {
					most, pick = short, i
				}
			}
		}
	}
	return total, pick
}

func (p *outgoing) firstOwed() int {
	for i := range p.blocks {
		b := &p.blocks[i]
		if b.exhausted() {
			b.owed = 0
		}
		if b.owed > 0 {
			return i
		}
	}
	return -1
}

// encode returns one symbol of block i. It is valid until the next call.
func (s *Sender) encode(p *outgoing, i int, id uint8) ([]byte, error) {
	size := p.header.SymbolSize
	first, k := p.header.Block(i)
	source := p.data[first*size : min((first+k)*size, len(p.data))]
	if int(id) < k {
		return source[int(id)*size : min(int(id+1)*size, len(source))], nil
	}
	if s.encoderSize != size {
		encoder, err := fec.NewEncoder(wire.MaxK, size)
		if err != nil {
			return nil, err
		}
		s.encoder, s.encoderSize = encoder, size
	}
	if number := p.header.First + uint64(i) + 1; s.encoding != number {
		if err := s.encoder.Reset(source); err != nil {
			return nil, err
		}
		s.encoding = number
	}
	return s.repair[:size], s.encoder.Symbols(s.repair[:size], uint32(id))
}
