package rival

import (
	"context"
	"slices"
	"time"

	"github.com/bcdir/bcdir/agent/link"
)

// session is a Sender on one connection.
type session struct {
	*Sender
	conn     *link.Conn
	nextID   uint16
	tag      uint64
	flying   map[uint64]sent // by tag; the link bounds their number
	unpolled bool
	fates    []link.Fate
	buffer   []byte
}

type sent struct {
	message *message
	symbol  symbol
}

func (s *session) run(ctx context.Context) {
	for _, m := range s.open {
		s.start(m)
	}
	timer := time.NewTimer(time.Hour)
	defer timer.Stop()
	for {
		s.takeFates()
		wait, err := s.transmit()
		if err != nil {
			return
		}
		if timer.Stop(); wait > 0 {
			timer.Reset(wait)
		}
		offered := s.offered
		if len(s.open) == maxOpen {
			offered = nil
		}
		select {
		case m := <-offered:
			s.start(m)
			s.admit(m)
		case <-s.conn.Changed():
		case <-timer.C:
		case <-s.conn.Done():
			return
		case <-ctx.Done():
			return
		}
	}
}

// start cuts m into the fewest equal symbols that fit a datagram.
func (s *session) start(m *message) {
	m.id = s.nextID
	s.nextID++
	m.symbolSize = pieces(len(m.object), pieces(len(m.object), s.conn.MaxDatagram()-repairHeader))
	count := pieces(len(m.object), m.symbolSize)
	m.source = append(slices.Clip(m.object), make([]byte, count*m.symbolSize-len(m.object))...)
	m.mirror = newDecoder(count, 0)
	m.plan = s.strategy.plan(m)
}

func (s *session) takeFates() {
	s.fates = s.conn.Fates(s.fates[:0])
	for _, fate := range s.fates {
		p := s.flying[fate.Tag]
		delete(s.flying, fate.Tag)
		s.channel.observe(time.Now(), fate.Arrived)
		m := p.message
		if m.mirror.done() {
			continue
		}
		if fate.Arrived {
			m.mirror.add(p.symbol, nil)
		}
		if m.plan.settled(p.symbol); m.mirror.done() {
			close(m.ended)
		}
	}
	s.open = slices.DeleteFunc(s.open, func(m *message) bool { return m.mirror.done() || m.gone.Load() })
}

// transmit sends what the link has room for, and returns how long to wait for
// more room, or zero if only news can make it.
func (s *session) transmit() (time.Duration, error) {
	for len(s.open) > 0 {
		if _, data, wait := s.conn.Ready(); !data {
			return wait, nil
		}
		v := view{now: time.Now(), path: s.conn.Path(), channel: &s.channel}
		p, ok := s.choose(v)
		if !ok {
			return 0, s.poll()
		}
		m := p.message
		// The agent's own rule: four ACKs a round trip.
		ackEvery := min(max(v.path.MinRTT/4/max(v.path.Airtime(m.symbolSize), 1), 4), 10)
		s.buffer = packet{int(ackEvery), m.id, len(m.object), p.symbol, encode(p.symbol, m.source, m.symbolSize)}.append(s.buffer[:0])
		s.tag++
		s.flying[s.tag], s.unpolled = p, true
		if err := s.conn.Send(s.buffer, s.tag); err != nil {
			return 0, err
		}
	}
	return 0, nil
}

func (s *session) choose(v view) (sent, bool) {
	for i, m := range s.open {
		v.last = i == len(s.open)-1
		symbol, recovery, ok := m.plan.next(v)
		if !ok {
			continue
		}
		if recovery && v.now.Sub(m.roundAt) >= v.path.MinRTT {
			m.rounds.Add(1)
			m.roundAt = v.now
		}
		return sent{m, symbol}, true
	}
	return sent{}, false
}

// poll follows the last of a run of packets, so that their fates need not wait
// for the receiver's ACK timer.
func (s *session) poll() error {
	if !s.unpolled {
		return nil
	}
	s.unpolled = false
	return s.conn.Send([]byte{kindPoll}, 0)
}
