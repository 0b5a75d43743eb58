package emu

import (
	"net"
	"sync"

	"github.com/bcdir/bcdir/radio"
)

// subnetByte is where an address tells which of a Host's links it is on.
const subnetByte = 6

// Host is an endpoint on several links, as a unit with two radios has one socket
// for both. A packet leaves by the link that its destination is on. Multicast is
// sent and received on the first link only.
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
	var sender *Conn // stands for the latest packet's, of which a reader needs only the address
	for b := make([]byte, c.link.pattern.profile.MTU); ; {
		n, from, err := c.ReadFrom(b)
		if err != nil {
			return
		}
		if addr := from.(*net.UDPAddr); sender == nil || sender.addr != addr {
			sender = &Conn{addr: addr}
		}
		h.link.mu.Lock()
		if !h.closed && h.received.length < maxReceived {
			h.received.push(h.link.newPacket(sender, h.addr.AddrPort(), b[:n]))
			h.changed.Signal()
		}
		h.link.mu.Unlock()
	}
}

// Addr is the host's address on one of its links, counted from zero.
func (h *Host) Addr(link int) net.Addr { return h.conns[link].addr }

// WriteTo sends a copy of b to the endpoint at addr.
func (h *Host) WriteTo(b []byte, addr net.Addr) (int, error) {
	return h.conns[linkOf(addr, len(h.conns))].WriteTo(b, addr)
}

// linkOf returns which of so many links addr is on, and the first if it is on none.
func linkOf(addr net.Addr, links int) int {
	if a, _ := addr.(*net.UDPAddr); a != nil && len(a.IP) == net.IPv6len && !a.IP.IsMulticast() && int(a.IP[subnetByte]) < links {
		return int(a.IP[subnetByte])
	}
	return 0
}

// Driver gives, for a peer, the readings of the [Link.Driver] of the link that its address is on.
func (h *Host) Driver() radio.Radio {
	all := make(drivers, len(h.conns))
	for i, c := range h.conns {
		all[i] = c.link.Driver()
	}
	return all
}

type drivers []radio.Radio

func (d drivers) Read(peer net.Addr) radio.Reading { return d[linkOf(peer, len(d))].Read(peer) }

// Close detaches the host from every link.
func (h *Host) Close() error {
	for _, c := range h.conns {
		_ = c.Close() // it never fails
	}
	h.passing.Wait()
	return nil
}
