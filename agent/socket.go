package agent

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"
)

// socketCheck is how often a socket that is bound to one address is looked after.
const socketCheck = time.Second

// bind opens the node's socket. For a port alone it asks for both IP versions by
// name, since package net leaves IPv6 out if loopback is not yet up, as early in a boot.
func bind(address string) (net.PacketConn, error) {
	if host, port, _ := splitAddress(address); host == "" || host == "::" {
		if socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv6unspecified, Port: int(port)}); err == nil {
			return socket, nil
		}
	}
	return net.ListenPacket("udp", address)
}

// watchSocket looks after a socket that is bound to one address. It says when that
// address has gone. A link-local one also ties the socket to an interface's index,
// so the socket is bound again when the interface has been made again.
func (a *Agent) watchSocket() {
	bound, _ := a.endpoint.Addr().(*net.UDPAddr)
	if a.config.Conn != nil || bound.IP.IsUnspecified() || bound.IP.IsLoopback() {
		return
	}
	address := bound.AddrPort()
	for index, _ := findAddress(address.Addr()); pause(a.ctx, socketCheck) == nil; {
		now, err := findAddress(address.Addr())
		if err == nil && now != index && bound.Zone != "" {
			if err = a.rebind(netip.AddrPortFrom(address.Addr().WithZone(fmt.Sprint(now)), address.Port())); err == nil {
				index = now
			}
		}
		a.faults.set("listen", err)
	}
}

func (a *Agent) rebind(address netip.AddrPort) error {
	socket, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(address))
	if err != nil {
		return err
	}
	if err = a.endpoint.Rebind(socket); err != nil {
		socket.Close()
	}
	return err
}

// findAddress returns the index of the interface that has an address.
func findAddress(address netip.Addr) (index int, err error) {
	devices, err := net.Interfaces()
	if err != nil {
		return 0, err
	}
	for _, device := range devices {
		if address.Zone() != "" && address.Zone() != device.Name && address.Zone() != fmt.Sprint(device.Index) {
			continue
		}
		held, _ := device.Addrs()
		if slices.ContainsFunc(held, func(a net.Addr) bool {
			prefix, ok := a.(*net.IPNet)
			return ok && prefix.IP.Equal(address.AsSlice())
		}) {
			return device.Index, nil
		}
	}
	return 0, fmt.Errorf("no interface has the address %s; bring it back, or listen on a port alone, as in :4433", address.Unmap())
}
