package link

import (
	"net"
	"sync/atomic"
	"time"
)

// zoneRefreshGap bounds how often failing writes make the kernel list its interfaces.
const zoneRefreshGap = 100 * time.Millisecond

// zones keeps link-local addresses working when an interface is made again under
// its old name. Package net caches each name's index for a minute, and has no call
// to refresh that. But it lists the interfaces afresh when it meets an unknown name.
type zones struct {
	epoch time.Time
	next  atomic.Int64 // since epoch
}

// refresh reports whether the address has a zone, whose index was just looked up again.
func (z *zones) refresh(address net.Addr) bool {
	udp, _ := address.(*net.UDPAddr)
	now := time.Since(z.epoch)
	if udp == nil || udp.Zone == "" || now < time.Duration(z.next.Load()) {
		return false
	}
	z.next.Store(int64(now + zoneRefreshGap))
	// No interface can have this name. Connecting a UDP socket sends nothing.
	if socket, err := net.DialUDP("udp6", nil, &net.UDPAddr{IP: net.IPv6loopback, Port: 9, Zone: "/"}); err == nil {
		socket.Close()
	}
	return true
}
