package dir

import (
	"fmt"
	"time"

	"github.com/bcdir/bcdir/agent/internal/wire"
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
	m.outcome.Sent += len(datagram)
	m.symbolAt, m.pollAt, m.polls = now, now, 0
	return datagram, number<<tagShift | tagSymbol | uint64(id), now, nil
}

// choose picks a block to send a symbol of. In order of service, a message gets
// first the symbols that it cannot do without, then those that its deadline can
// wait for no longer, then its eager ones. Where there is no deadline to race,
// eager symbols go only if the link would be idle.
func (s *Sender) choose(now time.Duration, path Path) (chosen *outgoing, block int, wake time.Duration) {
	channel := s.estimator.channel()
	wake = Never
	// The spare symbols that earlier deadlines have put off, and who has the first.
	deferred, deferrer, deferredBlock := 0, (*outgoing)(nil), 0
	for _, m := range s.live {
		if m.abandoned() || m.headersSent == 0 || m.held(path) {
			continue
		}
		if m.plan.waitsForNack() {
			if i := m.firstOwed(); i >= 0 {
				return m, i, now
			}
			continue
		}
		needed, i := m.lacking(func(int) int { return 0 })
		if m.racing() {
			spare, j := m.lacking(func(need int) int { return channel.spare(need, m.plan.Caution) })
			if needed > 0 {
				return m, i, now
			}
			if deferred += spare; deferrer == nil && spare > 0 {
				deferrer, deferredBlock = m, j
			}
			if spare > 0 {
				start := m.lastChance(path) - time.Duration(deferred)*path.Interval
				if start <= now+path.Backlog {
					return deferrer, deferredBlock, now
				}
				wake = min(wake, start-path.Backlog)
			}
		} else if needed > 0 {
			return m, i, now
		}
		if eager, j := m.lacking(func(need int) int { return int(m.plan.Eager*channel.expected(need) + 0.5) }); eager > 0 {
			if m.racing() {
				return m, j, now
			}
			if chosen == nil {
				chosen, block = m, j
			}
		}
	}
	return chosen, block, wake
}

// lastChance is when a symbol has to be through the bottleneck to arrive in
// time, with room for error.
func (m *outgoing) lastChance(path Path) time.Duration {
	guard := 2*path.Interval + 2*path.Jitter + 2*time.Millisecond
	return m.due() - path.MinRTT/2 - guard
}

// lacking counts the symbols to send so that each block has in flight what it
// needs and spare(need) more. It also returns the first block that is short.
func (m *outgoing) lacking(spare func(need int) int) (total, first int) {
	for i := len(m.blocks) - 1; i >= 0; i-- {
		b := &m.blocks[i]
		if need := b.need(); need > 0 {
			if short := min(need+spare(need), wire.IDs-b.nAcked) - b.nFlying; short > 0 {
				total, first = total+short, i
			}
		}
	}
	return total, first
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
