package emu

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"
)

const port = 4433

// Conn is an endpoint of a [Link]. It behaves as a UDP socket does: a write
// never blocks and says nothing of the packet's fate, and a short read buffer
// truncates. It holds 4,096 unread packets. Addresses are [*net.UDPAddr]
// values, which the caller must not change.
type Conn struct {
	link *Link
	side Side
	addr *net.UDPAddr

	// Guarded by link.mu.
	losses        *Pattern  // nil unless the endpoint was attached apart
	multicast     *Conn     // the endpoint's multicast socket, if one is open
	changed       sync.Cond // a packet came, the deadline passed, or it closed
	received      queue
	readDeadline  time.Time
	writeDeadline time.Time
	readTimer     *time.Timer
	closed        bool
}

var _ net.PacketConn = (*Conn)(nil)

// newConn takes an address from 2001:db8::/32, which no real host has.
func newConn(l *Link, s Side, subnet byte, serial uint64) *Conn {
	if s != Vehicle && s != Roadside {
		panic(fmt.Sprintf("emu: side %d is neither Vehicle nor Roadside", s))
	}
	ip := [16]byte{0x20, 0x01, 0x0d, 0xb8, 0, byte(s) + 1, subnet}
	binary.BigEndian.PutUint64(ip[8:], serial)
	c := &Conn{link: l, side: s, addr: net.UDPAddrFromAddrPort(netip.AddrPortFrom(netip.AddrFrom16(ip), port))}
	c.changed.L = &l.mu
	return c
}

// WriteTo sends a copy of b to the endpoint at addr. If addr is an IPv6 multicast
// address, it goes to every [Conn.Multicast] socket of the other side.
func (c *Conn) WriteTo(b []byte, addr net.Addr) (int, error) {
	to, ok := addr.(*net.UDPAddr)
	if !ok || to == nil {
		return 0, c.fail("write", fmt.Errorf("%v is not a UDP address", addr))
	}
	if err := c.write(b, to, notECT); err != nil {
		return 0, err
	}
	return len(b), nil
}

func (c *Conn) write(b []byte, to *net.UDPAddr, field ecn) error {
	c.link.mu.Lock()
	defer c.link.mu.Unlock()
	if err := c.usable("write", c.writeDeadline); err != nil {
		return err
	}
	c.link.send(c, to.AddrPort(), b, field)
	return nil
}

// ReadFrom waits for a packet and copies it into b.
func (c *Conn) ReadFrom(b []byte) (int, net.Addr, error) {
	n, from, _, err := c.read(b)
	return n, from, err
}

func (c *Conn) read(b []byte) (int, net.Addr, ecn, error) {
	c.link.mu.Lock()
	defer c.link.mu.Unlock()
	for {
		if err := c.usable("read", c.readDeadline); err != nil {
			return 0, nil, notECT, err
		}
		if c.received.length > 0 {
			break
		}
		c.changed.Wait()
	}
	p := c.received.pop()
	defer c.link.recycle(p)
	return copy(b, p.payload), p.from.addr, p.ecn, nil
}

// LocalAddr returns the endpoint's address.
func (c *Conn) LocalAddr() net.Addr { return c.addr }

// SetDeadline sets the read and write deadlines.
func (c *Conn) SetDeadline(t time.Time) error {
	if err := c.SetReadDeadline(t); err != nil {
		return err
	}
	return c.SetWriteDeadline(t)
}

// SetReadDeadline makes reads fail from t on, even those already waiting.
func (c *Conn) SetReadDeadline(t time.Time) error {
	c.link.mu.Lock()
	defer c.link.mu.Unlock()
	if c.closed {
		return c.fail("set", net.ErrClosed)
	}
	c.stopReadTimer()
	c.readDeadline = time.Time{}
	if !t.IsZero() {
		// Move t onto the monotonic clock, which is the one the timer follows.
		now := time.Now()
		wait := max(t.Sub(now), 0)
		c.readDeadline = now.Add(wait)
		c.readTimer = time.AfterFunc(wait, c.wakeReaders)
	}
	return nil
}

// SetWriteDeadline makes writes fail from t on.
func (c *Conn) SetWriteDeadline(t time.Time) error {
	c.link.mu.Lock()
	defer c.link.mu.Unlock()
	if c.closed {
		return c.fail("set", net.ErrClosed)
	}
	c.writeDeadline = t
	return nil
}

// SetReadBuffer does nothing. Without it, quic-go prints a warning.
func (*Conn) SetReadBuffer(int) error { return nil }

// SetWriteBuffer does nothing. Without it, quic-go prints a warning.
func (*Conn) SetWriteBuffer(int) error { return nil }

// Close detaches the endpoint. What it has already sent travels on. Closing
// twice is harmless.
func (c *Conn) Close() error {
	c.link.mu.Lock()
	defer c.link.mu.Unlock()
	c.detach()
	return nil
}

func (c *Conn) detach() {
	delete(c.link.conns, c.addr.AddrPort())
	c.closeMulticast()
	c.shut()
}

// shut discards what is unread, and makes every call on this socket fail.
func (c *Conn) shut() {
	c.closed, c.received = true, queue{}
	c.stopReadTimer()
	c.changed.Broadcast()
}

func (c *Conn) stopReadTimer() {
	if c.readTimer != nil {
		c.readTimer.Stop()
	}
}

// wakeReaders takes the lock so as not to fall between a reader's check of the
// deadline and its wait.
func (c *Conn) wakeReaders() {
	c.link.mu.Lock()
	defer c.link.mu.Unlock()
	c.changed.Broadcast()
}

func (c *Conn) usable(op string, deadline time.Time) error {
	switch {
	case c.closed:
		return c.fail(op, net.ErrClosed)
	case !deadline.IsZero() && !time.Now().Before(deadline):
		return c.fail(op, os.ErrDeadlineExceeded)
	}
	return nil
}

func (c *Conn) fail(op string, err error) error {
	return &net.OpError{Op: op, Net: "udp", Source: c.addr, Err: err}
}
