package emu

import (
	"net"
	"sync"
)

// subnetByte is where an address tells which of a Host's links it is on.
const subnetByte = 6

// Host is an endpoint on several links, as a unit with two radios has one socket
// for both. A packet leaves by the link that its destination is on.
type Host struct {
	*Conn   // on the first link; the others' packets are passed to it
	conns   []*Conn
	passing sync.WaitGroup
}

// Join attaches a Host to side s of each link. Both sides must give the links in the same order.
func Join(s Side, first *Link, others ...*Link) *Host {
	h := &Host{Conn: first.Attach(s)}
	h.conns = append(h.conns, h.Conn)
	for i, l := range others {
		c := l.attach(s, byte(i+1))
		h.conns = append(h.conns, c)
		h.passing.Go(func() { h.pass(c) })
	}
	return h
}

func (h *Host) pass(c *Conn) {
	for b := make([]byte, 1<<16); ; {
		n, from, err := c.ReadFrom(b)
		if err != nil {
			return
		}
		h.link.mu.Lock()
		if !h.closed && h.received.length < maxReceived {
			h.received.push(h.link.newPacket(&Conn{addr: from.(*net.UDPAddr)}, h.addr.AddrPort(), b[:n]))
			h.changed.Signal()
		}
		h.link.mu.Unlock()
	}
}

// Addr is the host's address on one of its links, counted from zero.
func (h *Host) Addr(link int) net.Addr { return h.conns[link].addr }

// WriteTo sends a copy of b to the endpoint at addr.
func (h *Host) WriteTo(b []byte, addr net.Addr) (int, error) {
	if to, _ := addr.(*net.UDPAddr); to != nil && len(to.IP) == net.IPv6len && int(to.IP[subnetByte]) < len(h.conns) {
		return h.conns[to.IP[subnetByte]].WriteTo(b, addr)
	}
	return h.Conn.WriteTo(b, addr)
}

// Close detaches the host from every link.
func (h *Host) Close() error {
	for _, c := range h.conns {
		_ = c.Close() // it never fails
	}
	h.passing.Wait()
	return nil
}
