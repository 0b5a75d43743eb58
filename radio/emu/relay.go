package emu

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
)

const (
	maxClients    = 256
	socketBuffer  = 4 << 20 // asked for, so that losses are the link's and not the kernel's
	controlBuffer = 64      // holds the control message with a packet's ECN field
)

// Relay carries real UDP traffic through a [Link], so that separate processes
// can talk across it.
type Relay struct {
	link    *Link
	front   *net.UDPConn
	target  *net.UDPAddr
	stopped chan struct{} // closed once the workers are done
	workers sync.WaitGroup

	// Only serve touches these.
	clients map[netip.AddrPort]*client
	packets uint64
}

// client is one sender's path: front, vehicle, the air, roadside, back, target.
type client struct {
	vehicle, roadside *Conn
	back              *net.UDPConn
	lastHeard         uint64 // the value of Relay.packets
}

// Relay listens for UDP on listen and forwards to target through the link, and
// the replies back. Both are loopback HOST:PORT addresses; port 0 in listen
// picks a free one. Clients are on the Vehicle side, and target sees each at an
// address of its own. Past 256 clients, the one silent for longest is
// forgotten. A relay needs real time.
func (l *Link) Relay(listen, target string) (*Relay, error) {
	from, err := loopback("listen", listen)
	if err != nil {
		return nil, err
	}
	to, err := loopback("target", target)
	if err != nil {
		return nil, err
	}
	if to.Port == 0 || to.Port == from.Port && to.IP.Equal(from.IP) {
		return nil, fmt.Errorf("emu: relay target %q must be another program's port", target)
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return nil, fmt.Errorf("emu: relay: %w", net.ErrClosed)
	}
	front, err := net.ListenUDP("udp", from)
	if err != nil {
		return nil, fmt.Errorf("emu: relay: %w", err)
	}
	if err := l.prepare(front); err != nil {
		return nil, fmt.Errorf("emu: relay: %w", err)
	}
	r := &Relay{link: l, front: front, target: to, stopped: make(chan struct{}), clients: make(map[netip.AddrPort]*client)}
	l.workers.Go(r.serve)
	l.workers.Go(func() {
		select {
		case <-l.done:
			_ = front.Close()
		case <-r.stopped:
		}
	})
	return r, nil
}

// prepare sets the options of a relay's socket. If that fails, it closes the socket.
func (l *Link) prepare(socket *net.UDPConn) error {
	_ = socket.SetReadBuffer(socketBuffer) // a smaller one still works
	if l.pattern.profile.MarkAbove == 0 {
		return nil
	}
	err := receiveECN(socket)
	if err != nil {
		_ = socket.Close() // nothing was sent
	}
	return err
}

func loopback(role, address string) (*net.UDPAddr, error) {
	addr, err := net.ResolveUDPAddr("udp", address)
	if err != nil {
		return nil, fmt.Errorf("emu: relay %s address: %w", role, err)
	}
	if !addr.IP.IsLoopback() {
		return nil, fmt.Errorf("emu: relay %s address %q is not loopback: use 127.0.0.1 or [::1]", role, address)
	}
	return addr, nil
}

// Addr returns the address that clients send to.
func (r *Relay) Addr() net.Addr { return r.front.LocalAddr() }

// Close stops the relay and waits for its goroutines. The link stays open.
func (r *Relay) Close() error {
	_ = r.front.Close() // fails only when it is closed already
	<-r.stopped
	return nil
}

func (r *Relay) serve() {
	buf, control := r.newBuffer(), make([]byte, controlBuffer)
	for {
		n, controlLength, _, from, err := r.front.ReadMsgUDPAddrPort(buf, control)
		if errors.Is(err, net.ErrClosed) {
			break
		}
		if err != nil {
			continue
		}
		if c := r.clientAt(from); c != nil {
			r.packets++
			c.lastHeard = r.packets
			_ = c.vehicle.write(buf[:n], c.roadside.addr, parseECN(control[:controlLength])) // fails only once the link is closed
		}
	}
	for addr := range r.clients {
		r.forget(addr)
	}
	r.workers.Wait()
	close(r.stopped)
}

// clientAt finds or adds a client. With no socket to spare it returns nil, and
// the client's next packet tries again.
func (r *Relay) clientAt(addr netip.AddrPort) *client {
	if c := r.clients[addr]; c != nil {
		return c
	}
	if len(r.clients) >= maxClients {
		r.forget(r.quietest())
	}
	back, err := net.DialUDP("udp", nil, r.target)
	if err != nil || r.link.prepare(back) != nil {
		return nil
	}
	c := &client{vehicle: r.link.Attach(Vehicle), roadside: r.link.Attach(Roadside), back: back}
	r.clients[addr] = c
	r.pump(fromLink(c.roadside), func(b []byte, field ecn) {
		_, _, _ = back.WriteMsgUDP(b, field.message(r.target.IP.To4() != nil), nil)
	})
	r.pump(fromSocket(back), func(b []byte, field ecn) { _ = c.roadside.write(b, c.vehicle.addr, field) })
	r.pump(fromLink(c.vehicle), func(b []byte, field ecn) {
		_, _, _ = r.front.WriteMsgUDPAddrPort(b, field.message(addr.Addr().Unmap().Is4()), addr)
	})
	return c
}

// source reads one packet into b.
type source func(b []byte) (int, ecn, error)

func fromLink(c *Conn) source {
	return func(b []byte) (int, ecn, error) {
		n, _, field, err := c.read(b)
		return n, field, err
	}
}

func fromSocket(socket *net.UDPConn) source {
	control := make([]byte, controlBuffer)
	return func(b []byte) (int, ecn, error) {
		n, controlLength, _, _, err := socket.ReadMsgUDPAddrPort(b, control)
		if err != nil {
			return 0, notECT, err
		}
		return n, parseECN(control[:controlLength]), nil
	}
}

// pump forwards packets until their source is closed. Any other error, such as a
// target that is not listening yet, costs one packet.
func (r *Relay) pump(read source, write func([]byte, ecn)) {
	r.workers.Go(func() {
		buf := r.newBuffer()
		for {
			n, field, err := read(buf)
			if errors.Is(err, net.ErrClosed) {
				return
			}
			if err == nil {
				write(buf[:n], field)
			}
		}
	})
}

// newBuffer is longer than any payload that fits, so a truncated packet is
// still oversize, and vanishes.
func (r *Relay) newBuffer() []byte { return make([]byte, r.link.pattern.profile.MTU) }

func (r *Relay) quietest() (addr netip.AddrPort) {
	oldest := r.packets
	for a, c := range r.clients {
		if c.lastHeard <= oldest {
			addr, oldest = a, c.lastHeard
		}
	}
	return addr
}

func (r *Relay) forget(addr netip.AddrPort) {
	c := r.clients[addr]
	delete(r.clients, addr)
	_ = errors.Join(c.vehicle.Close(), c.roadside.Close(), c.back.Close()) // nothing is left to flush
}
