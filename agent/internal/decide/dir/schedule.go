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
	m, i, wake := s.choose(now, path)
	if m == nil {
		return nil, 0, wake, nil
	}
	b := &m.blocks[i]
	if m.lost && b.sent >= b.k && (m.outcome.Rounds == 0 || now-m.roundAt >= path.MinRTT) {
		m.outcome.Rounds++
		m.lost, m.roundAt = false, now
	}
	number, id := m.header.First+uint64(i), b.take()
	data, err := s.encode(m, i, id)
	if err != nil {
		return nil, 0, now, fmt.Errorf("encoding block %d: %w", number, err)
	}
	scheduled := max(b.sent, b.k)
	if m.plan.waitsForNack() {
		scheduled = b.sent + b.owed
	}
	datagram = wire.Symbol{Block: uint16(number), N: uint8(min(scheduled, 255)), K: uint8(b.k), ID: id, Data: data}.Append(buf)
	s.flying++
	s.latestDue = m.priority(now, path, s.estimator.channel())
	m.outcome.Sent += len(datagram)
	m.symbolAt, m.pollAt, m.polls, s.sentAt = now, now, 0, now
	return datagram, number<<tagShift | tagSymbol | uint64(id), now, nil
}

// A message with no deadline to race that has had no air for starvedAfter gets one
// symbol in every starvedShare, so that deadlines cannot starve it for ever.
const starvedAfter, starvedShare = time.Second, 64

// starved returns the message that is owed such a symbol, or else when one may be.
func (s *Sender) starved(now time.Duration, path Path) (owed *outgoing, wake time.Duration) {
	for _, m := range s.live {
		// Of each class only the first counts, since the others wait for it anyway.
		if m.racing() || m.abandoned() || m.awaitsHeader() || m.held(path) || s.windowFull(path) || m.plan.waitsForNack() ||
			owed != nil && (owed.due() == Never) == (m.due() == Never) || m.shortfall() == 0 {
			continue
		}
		if owed == nil || m.symbolAt < owed.symbolAt {
			owed = m
		}
		if m.due() == Never {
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

// choose picks a block to send a symbol of. In order of service, a message gets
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
	for _, m := range s.live {
		if chosen != nil && chosen.racing() && !m.racing() {
			break
		}
		if m.abandoned() || m.awaitsHeader() || m.held(path) || m.takesTurns() && (s.windowFull(path) || m.behind(now, path, channel)) {
			continue
		}
		if m.plan.waitsForNack() {
			if i := m.firstOwed(); i >= 0 {
				return m, i, now
			}
			continue
		}
		if needed, i := m.lacking(func(int) int { return 0 }); needed > 0 {
			if m.neededAt = now + path.Backlog; !m.racing() {
				s.spareAirAt = now
			}
			return m, i, now
		}
		if takes, i := m.spare(path, channel); takes > 0 {
			// News of the symbols in flight usually comes first, and shows that few spare ones are wanted.
			start := m.lastChance(path) - takes - deferred - path.Backlog
			if max(m.symbolAt+path.RTT+path.RTT/4, now) < start {
				deferred += time.Duration(float64(takes) * channel.Loss)
			} else if deferred += takes; deferrer == nil {
				deferrer, deferredBlock = m, i
			}
			if start <= now {
				return deferrer, deferredBlock, now
			}
			wake = min(wake, start)
		}
		if eager, i := m.lacking(func(need int) int { return int(m.plan.Eager*channel.expected(need) + 0.5) }); eager > 0 && chosen == nil {
			chosen, block = m, i
		}
	}
	return chosen, block, wake
}

// spare returns how long it will take to send the spare symbols that the
// deadline calls for, and the block that is shortest of them.
func (m *outgoing) spare(path Path, channel Channel) (takes time.Duration, block int) {
	if !m.racing() {
		return 0, 0
	}
	open, need := 0, 0
	for i := range m.blocks {
		open += min(m.blocks[i].need(), 1)
		need += m.blocks[i].need()
	}
	if open == 0 {
		return 0, 0
	}
	// A burst can take no more than the few symbols that are needed, if there is
	// time to space the spare ones out so that it does not take them too.
	stride := 1.0
	if m.lastChance(path)-m.neededAt >= time.Duration(channel.spare(need, m.plan.Caution))*path.Interval*4/5 {
		stride = max(channel.Burst/(1+float64(need)/2), 1)
	}
	// Interleaving shares each burst out among the open blocks.
	channel.Burst = 1 + (max(channel.Burst/stride, 1)-1)/float64(open)
	count, block := m.lacking(func(need int) int { return channel.spare(need, m.plan.Caution) })
	return time.Duration(float64(count) * stride * float64(path.Interval)), block
}

// lastChance is when a symbol has to be through the bottleneck to arrive in
// time, with room for error.
func (m *outgoing) lastChance(path Path) time.Duration {
	guard := 2*path.Interval + 2*path.Jitter + 2*time.Millisecond
	return m.due() - path.MinRTT/2 - guard
}

// lacking counts the symbols to send so that each block has in flight what it
// needs and spare(need) more, and picks the block to send one of. With a deadline
// that is the shortest, which interleaves them. Otherwise it is the first, so
// that the receiver decodes as it goes.
func (m *outgoing) lacking(spare func(need int) int) (total, pick int) {
	most := 0
	for i := range m.blocks {
		b := &m.blocks[i]
		if need := b.need(); need > 0 {
			if short := min(need+spare(need), wire.IDs-b.nAcked) - b.nFlying; short > 0 {
				if total += short; most == 0 || short > most && m.racing() {
					most, pick = short, i
				}
			}
		}
	}
	return total, pick
}

func (m *outgoing) firstOwed() int {
	for i := range m.blocks {
		b := &m.blocks[i]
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
func (s *Sender) encode(m *outgoing, i int, id uint8) ([]byte, error) {
	size := m.header.SymbolSize
	first, k := m.header.Block(i)
	source := m.data[first*size : min((first+k)*size, len(m.data))]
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
	if number := m.header.First + uint64(i) + 1; s.encoding != number {
		if err := s.encoder.Reset(source); err != nil {
			return nil, err
		}
		s.encoding = number
	}
	return s.repair[:size], s.encoder.Symbols(s.repair[:size], uint32(id))
}
