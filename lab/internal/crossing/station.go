package crossing

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"

	"github.com/bcdir/bcdir/radio"
)

const (
	socketBuffer = 1024 // datagrams
	// sinrWeight is a new frame's share in the smoothed SINR.
	sinrWeight = 0.25
	// sinrLife is how long an SINR is reported after the last frame from a peer.
	sinrLife = 5 * time.Second
)

// station is a node's UDP socket and its radio.
type station struct {
	air     *air
	number  uint32
	address *net.UDPAddr
	inbox   chan datagram
	closed  chan struct{}
	closing sync.Once

	serial          uint32
	sent            []frame // those that may still arrive, oldest first
	signals         map[uint32]signal
	busy, probedAt  time.Duration
	load            float64
	probed, hasLoad bool
	deadline        time.Time
	deadlineMoved   chan struct{}
}

type frame struct {
	serial  uint32
	at      time.Duration
	payload []byte
}

type datagram struct {
	from    *net.UDPAddr
	payload []byte
}

type signal struct {
	sinr float64
	at   time.Duration
}

// newStation takes an address from 2001:db8::/32, which no real host has.
func newStation(a *air, number uint32) *station {
	ip := [16]byte{0x20, 0x01, 0x0d, 0xb8}
	binary.BigEndian.PutUint32(ip[12:], number)
	return &station{
		air: a, number: number, address: net.UDPAddrFromAddrPort(netip.AddrPortFrom(netip.AddrFrom16(ip), 4433)),
		inbox: make(chan datagram, socketBuffer), closed: make(chan struct{}),
		signals: map[uint32]signal{}, deadlineMoved: make(chan struct{}),
	}
}

func (a *air) find(address net.Addr) (number uint32, ok bool) {
	udp, ok := address.(*net.UDPAddr)
	if !ok || len(udp.IP) != net.IPv6len {
		return 0, false
	}
	number = binary.BigEndian.Uint32(udp.IP[12:])
	return number, int(number) < len(a.stations)
}

func (s *station) WriteTo(payload []byte, address net.Addr) (int, error) {
	a := s.air
	to, ok := a.find(address)
	if !ok {
		return 0, fmt.Errorf("the crossing has no station at %v", address)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	select {
	case <-s.closed:
		return 0, net.ErrClosed
	case a.written <- struct{}{}:
	default:
	}
	now := a.now()
	for len(s.sent) > 0 && now-s.sent[0].at > lifetime+time.Second {
		s.sent = s.sent[1:]
	}
	s.serial++
	s.sent = append(s.sent, frame{s.serial, now, bytes.Clone(payload)})
	a.outbox = append(a.outbox, record{now, float64(len(payload) + headerBytes), kindSend, s.number, to, s.serial})
	a.totals.bytes += len(payload)
	a.totals.frames++
	return len(payload), nil
}

func (s *station) ReadFrom(buffer []byte) (int, net.Addr, error) {
	for {
		s.air.mu.Lock()
		deadline, moved := s.deadline, s.deadlineMoved
		s.air.mu.Unlock()
		var expired <-chan time.Time
		if !deadline.IsZero() {
			expired = time.After(time.Until(deadline))
		}
		select {
		case d := <-s.inbox:
			return copy(buffer, d.payload), d.from, nil
		case <-s.closed:
			return 0, nil, net.ErrClosed
		case <-expired:
			return 0, nil, os.ErrDeadlineExceeded
		case <-moved:
		}
	}
}

func (s *station) SetReadDeadline(t time.Time) error {
	s.air.mu.Lock()
	defer s.air.mu.Unlock()
	close(s.deadlineMoved)
	s.deadline, s.deadlineMoved = t, make(chan struct{})
	return nil
}

func (s *station) Close() error {
	s.closing.Do(func() { close(s.closed) })
	return nil
}

func (s *station) LocalAddr() net.Addr           { return s.address }
func (s *station) SetDeadline(t time.Time) error { return s.SetReadDeadline(t) }

// A write never blocks. Without the two buffer calls, quic-go prints a warning.
func (*station) SetWriteDeadline(time.Time) error { return nil }
func (*station) SetReadBuffer(int) error          { return nil }
func (*station) SetWriteBuffer(int) error         { return nil }

func (s *station) hear(r record) {
	if last, ok := s.signals[r.from]; ok && r.at-last.at < tick {
		r.value = last.sinr + sinrWeight*(r.value-last.sinr)
	}
	s.signals[r.from] = signal{r.value, r.at}
}

// Read implements radio.Radio.
func (s *station) Read(peer net.Addr) radio.Reading {
	s.air.mu.Lock()
	defer s.air.mu.Unlock()
	reading := radio.Reading{Load: s.load, HasLoad: s.hasLoad}
	if number, ok := s.air.find(peer); ok {
		if last, ok := s.signals[number]; ok && s.air.now()-last.at <= sinrLife {
			reading.SINR, reading.HasSINR = last.sinr, true
		}
	}
	return reading
}
