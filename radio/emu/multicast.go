package emu

import (
	"errors"
	"net"
	"net/netip"
	"slices"
)

var errReadOnly = errors.New("a multicast socket only reads: write to the endpoint itself")

// Multicast opens a second, read-only socket of the endpoint. It gets what the
// other side sends to any IPv6 multicast address from now on, with the sender's
// unicast address as the source, and nothing else. [Conn.ReadFrom] never returns
// those packets. Closing the endpoint closes this socket too. While it is open,
// another call returns the same socket.
func (c *Conn) Multicast() net.PacketConn {
	l := c.link
	l.mu.Lock()
	defer l.mu.Unlock()
	if c.multicast != nil {
		return multicastSocket{c.multicast, c}
	}
	socket := &Conn{link: l, side: c.side, addr: c.addr, losses: c.losses, closed: c.closed}
	socket.changed.L = &l.mu
	if !c.closed {
		l.advance(l.now()) // what is already on the air is not for this socket
		c.multicast = socket
		l.listeners[c.side] = append(l.listeners[c.side], socket)
	}
	return multicastSocket{socket, c}
}

// multicastSocket reads from a Conn that is in Link.listeners, and not in Link.conns.
type multicastSocket struct {
	net.PacketConn
	endpoint *Conn
}

func (m multicastSocket) WriteTo([]byte, net.Addr) (int, error) {
	return 0, m.endpoint.fail("write", errReadOnly)
}

func (m multicastSocket) Close() error {
	m.endpoint.link.mu.Lock()
	defer m.endpoint.link.mu.Unlock()
	if m.PacketConn == m.endpoint.multicast { // closing twice must not close a later socket
		m.endpoint.closeMulticast()
	}
	return nil
}

func (c *Conn) closeMulticast() {
	if c.multicast == nil {
		return
	}
	listeners := &c.link.listeners[c.side]
	*listeners = slices.DeleteFunc(*listeners, func(socket *Conn) bool { return socket == c.multicast })
	c.multicast.shut()
	c.multicast = nil
}

func isMulticast(to netip.AddrPort) bool {
	ip := to.Addr().Unmap()
	return ip.Is6() && ip.IsMulticast()
}

// transmitMulticast sends a copy of p to each listener that does not lose it. None
// gets it unless the channel carried its rate. It needs Link.mu.
func (l *Link) transmitMulticast(p *packet, carried bool) {
	listeners := l.listeners[Roadside-p.from.side]
	if len(listeners) == 0 {
		l.discard(p)
		return
	}
	heard := false
	for _, socket := range listeners {
		if carried && !l.lost(p, socket) {
			heard = true
			l.transmit(l.copyFor(socket, p), true)
		}
	}
	if !heard {
		l.directions[p.from.side].stats.Lost++
	}
	l.recycle(p)
}
