package link

import (
	"errors"
	"net"
	"net/netip"
	"sync"
	"syscall"
)

// udpSocket is a real socket under the node's airtime limit. It marks packets for
// background peers as low priority, which 802.11 maps to its background queue. It marks
// the small ones too: they would overtake the rest, and QUIC takes that for loss.
type udpSocket struct {
	*net.UDPConn
	airtime    *limiter
	background *addressSet
	zones      *zones
}

func (s udpSocket) WriteTo(b []byte, to net.Addr) (int, error) {
	if !s.airtime.admit(to, len(b)) {
		return len(b), nil
	}
	n, err := s.UDPConn.WriteTo(b, to)
	if err != nil && s.zones.refresh(to) {
		return s.UDPConn.WriteTo(b, to)
	}
	return n, err
}

// oobBuffers has at most one for each connection that is writing.
var oobBuffers = sync.Pool{New: func() any { return new([128]byte) }}

func (s udpSocket) WriteMsgUDP(b, oob []byte, to *net.UDPAddr) (n, oobn int, err error) {
	if !s.airtime.admit(to, len(b)) {
		return len(b), len(oob), nil
	}
	if s.background.has(to) {
		buffer := oobBuffers.Get().(*[128]byte)
		defer oobBuffers.Put(buffer)
		oob = markBackground(append(buffer[:0], oob...), to.IP.To4() != nil)
	}
	address := netip.AddrPortFrom(to.AddrPort().Addr().Unmap(), uint16(to.Port)) // in this form, package net allocates nothing
	n, oobn, err = s.WriteMsgUDPAddrPort(b, oob, address)
	if err != nil && s.zones.refresh(to) {
		n, oobn, err = s.WriteMsgUDPAddrPort(b, oob, address)
	}
	// Older kernels refuse offloaded segments above the MTU with EINVAL, and a full
	// queue may give ENOBUFS. quic-go would end the connection for what is only loss.
	if errors.Is(err, syscall.EINVAL) && len(b) > basePacket || errors.Is(err, syscall.ENOBUFS) {
		return len(b), len(oob), nil
	}
	return n, oobn, err
}

// otherSocket is any other net.PacketConn under the airtime limit.
type otherSocket struct {
	net.PacketConn
	airtime *limiter
}

func (s otherSocket) WriteTo(b []byte, to net.Addr) (int, error) {
	if !s.airtime.admit(to, len(b)) {
		return len(b), nil
	}
	return s.PacketConn.WriteTo(b, to)
}

// Its buffers are its maker's business. Without these, quic-go prints a warning.
func (otherSocket) SetReadBuffer(int) error  { return nil }
func (otherSocket) SetWriteBuffer(int) error { return nil }

// addressSet has at most one address for each connection.
type addressSet struct {
	mu        sync.Mutex
	addresses map[netip.AddrPort]bool
}

func addressKey(address *net.UDPAddr) netip.AddrPort {
	return netip.AddrPortFrom(address.AddrPort().Addr().Unmap().WithZone(""), uint16(address.Port))
}

func (s *addressSet) has(address *net.UDPAddr) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.addresses[addressKey(address)]
}

// move replaces the address in slot, which a connection owns, with another or with none.
func (s *addressSet) move(slot *netip.AddrPort, to *net.UDPAddr) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.addresses, *slot)
	if *slot = (netip.AddrPort{}); to != nil {
		*slot = addressKey(to)
		s.addresses[*slot] = true
	}
}
