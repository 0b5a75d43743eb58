package dir

import (
	"fmt"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/fec"
)

// Symbol appends the symbol that is most worth sending now to buf, and returns
// it with its tag. If none is, it returns nil and the time when one may be.
func (s *Sender) Symbol(now time.Duration, path Path, buf []byte) (datagram []byte, tag uint64, wake time.Duration, err error) {
	p, i, wake := s.choose(now, path)
	if p == nil {
		return nil, 0, wake, nil
	}
	b := &p.blocks[i]
	if p.lost && b.sent >= b.k && (p.outcome.Rounds == 0 || now-p.roundAt >= path.MinRTT) {
		p.outcome.Rounds++
		p.lost, p.roundAt = false, now
	}
	number, id := p.header.First+uint64(i), b.take()
	data, err := s.encode(p, i, id)
	if err != nil {
		return nil, 0, now, fmt.Errorf("encoding block %d: %w", number, err)
	}
	scheduled := max(b.sent, b.k)
	if p.plan.waitsForNack() {
		scheduled = b.sent + b.owed
	}
	datagram = wire.Symbol{Block: uint16(number), N: uint8(min(scheduled, 255)), K: uint8(b.k), ID: id, Data: data}.Append(buf)
	s.flying++
	s.latestDue = p.priority(now, path, s.estimator.channel())
	p.outcome.Sent += len(datagram)
	p.symbolAt, p.pollAt, p.polls, s.sentAt = now, now, 0, now
	return datagram, number<<tagShift | tagSymbol | uint64(id), now, nil
}

// A part with no deadline to race that has had no air for starvedAfter gets one
// symbol in every starvedShare, so that deadlines cannot starve it for ever.
const starvedAfter, starvedShare = time.Second, 64

// starved returns the part that is owed such a symbol, or else when one may be.
func (s *Sender) starved(now time.Duration, path Path) (owed *outgoing, wake time.Duration) {
	for _, p := range s.live {
		// Of each class only the first counts, since the others wait for it anyway.
		if p.racing() || p.abandoned() || p.awaitsHeader() || p.held(path) || s.windowFull(path) || p.plan.waitsForNack() ||
			owed != nil && (owed.due() == Never) == (p.due() == Never) || p.shortfall() == 0 {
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
	if wake = max(s.spareAirAt+starvedAfter, s.starvedAt+starvedShare*path.Interval); wake > now {
		return nil, wake
	}
	return owed, now
}

// choose picks a block to send a symbol of. In order of service, a part gets
// first the symbols that it cannot do without, then the spare ones that its
// deadline can wait for no longer. Eager symbols go only if no deadline needs the
// link, and where there is none to race, only if the link would be idle.
func (s *Sender) choose(now time.Duration, path Path) (chosen *outgoing, block int, wake time.Duration) {
	channel := s.estimator.channel()
	owed, wake := s.starved(now, path)
	if owed != nil {
		s.starvedAt = now
		_, block = owed.lacking(func(int) int { return 0 })
		return owed, block, now
	}
	// The time that the spare symbols put off so far will take, and who has the first.
	deferred, deferrer, deferredBlock := time.Duration(0), (*outgoing)(nil), 0
	for _, p := range s.live {
		if chosen != nil && chosen.racing() && !p.racing() {
			break
		}
		if p.abandoned() || p.awaitsHeader() || p.held(path) || p.takesTurns() && (s.windowFull(path) || p.behind(now, path, channel)) {
			continue
		}
		if p.plan.waitsForNack() {
			if i := p.firstOwed(); i >= 0 {
				return p, i, now
			}
			continue
		}
		if needed, i := p.lacking(func(int) int { return 0 }); needed > 0 {
			if p.neededAt = now + path.Backlog; !p.racing() {
				s.spareAirAt = now
			}
			return p, i, now
		}
		channel := p.forecast(channel)
		if takes, i := p.spare(path, channel); takes > 0 {
			// News of the symbols in flight usually comes first, and shows that few spare ones are wanted.
			start := p.lastChance(path) - takes - deferred - path.Backlog
			if max(p.symbolAt+path.RTT+path.RTT/4, now) < start {
				deferred += time.Duration(float64(takes) * channel.Loss)
			} else if deferred += takes; deferrer == nil {
				deferrer, deferredBlock = p, i
			}
			if start <= now {
				return deferrer, deferredBlock, now
			}
			wake = min(wake, start)
		}
		if eager, i := p.lacking(func(need int) int { return int(p.plan.Eager*channel.expected(need) + 0.5) }); eager > 0 && chosen == nil {
			chosen, block = p, i
		}
	}
	return chosen, block, wake
}

// spare returns how long it will take to send the spare symbols that the
// deadline calls for, and the block that is shortest of them.
func (p *outgoing) spare(path Path, channel Channel) (takes time.Duration, block int) {
	if !p.racing() {
		return 0, 0
	}
	open, need := 0, 0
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
	// Interleaving shares each burst out among the open blocks.
	channel.Burst = 1 + (max(channel.Burst/stride, 1)-1)/float64(open)
	count, block := p.lacking(func(need int) int { return channel.spare(need, p.plan.Caution) })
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
func (p *outgoing) lacking(spare func(need int) int) (total, pick int) {
	most := 0
	for i := range p.blocks {
		b := &p.blocks[i]
		if need := b.need(); need > 0 {
			if short := min(need+spare(need), wire.IDs-b.nAcked) - b.nFlying; short > 0 {
				if total += short; most == 0 || short > most && p.racing() {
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
