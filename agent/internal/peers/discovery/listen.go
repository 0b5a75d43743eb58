package discovery

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"
)

// recheck is how often a listener makes sure that its interface is still the same.
const recheck = 250 * time.Millisecond

const (
	// MaxPacket is more than any packet to the group, which gets broadcast symbols as well as announcements.
	MaxPacket  = 2048
	readBuffer = 1 << 20
)

// Listen passes each packet that reaches the group on the named interface to
// heard, which must not keep it. It calls joined once it is listening, and returns
// when ctx ends or the interface goes away.
func Listen(ctx context.Context, name string, joined func(), heard func(from netip.AddrPort, packet []byte)) error {
	device, err := net.InterfaceByName(name)
	if err != nil {
		return errors.New("there is no such interface")
	}
	if device.Flags&net.FlagUp == 0 {
		return errors.New("the interface is down")
	}
	socket, err := net.ListenMulticastUDP("udp6", device, net.UDPAddrFromAddrPort(Group))
	if err != nil {
		return err
	}
	defer socket.Close()
	defer context.AfterFunc(ctx, func() { _ = socket.Close() })()
	joined()
	_ = socket.SetReadBuffer(readBuffer) // a smaller one only loses more
	packet := make([]byte, MaxPacket)
	for {
		_ = socket.SetReadDeadline(time.Now().Add(recheck)) // if it is closed, the read says so
		n, from, err := socket.ReadFromUDPAddrPort(packet)
		switch {
		case err == nil && from.Addr().Zone() == name:
			heard(from, packet[:n])
		case errors.Is(err, os.ErrDeadlineExceeded):
			if now, err := net.InterfaceByName(name); err != nil || now.Index != device.Index || now.MTU != device.MTU || now.Flags&net.FlagUp == 0 {
				return errors.New("the interface went away or changed")
			}
		case err != nil:
			return fmt.Errorf("reading announcements: %w", err)
		}
	}
}
