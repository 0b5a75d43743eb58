// Package socket binds a node's UDP socket, and finds its peers' addresses.
package socket

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/bcdir/bcdir/agent/internal/edges/fault"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
	"github.com/bcdir/bcdir/agent/link"
)

// Bind opens the node's socket. For a port alone it asks for both IP versions by
// name, since package net leaves IPv6 out if loopback is not yet up, as early in a boot.
func Bind(address string) (net.PacketConn, error) {
	if host, port, _ := Split(address); host == "" || host == "::" {
		if socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv6unspecified, Port: int(port)}); err == nil {
			return socket, nil
		}
	}
	socket, err := net.ListenPacket("udp", address)
	if literal, notLiteral := netip.ParseAddrPort(address); notLiteral == nil && errors.Is(err, syscall.EADDRNOTAVAIL) {
		if _, missing := findAddress(literal.Addr()); missing != nil {
			return nil, fmt.Errorf("%w: %w", err, missing)
		}
		return bindTentative(address)
	}
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("%w; stop the program that has the port, which may be another agent, or listen on another", err)
	}
	return socket, err
}

// bindTentative binds an IPv6 address that an interface has but may not use yet,
// because its link is down or duplicate address detection is still running.
func bindTentative(address string) (net.PacketConn, error) {
	return (&net.ListenConfig{Control: freeBind}).ListenPacket(context.Background(), "udp", address)
}

// ErrNoInterface says that an interface is missing.
var ErrNoInterface = errors.New("there is no interface")

// BindDevice opens a socket that reaches an address by one interface, whatever the routes say.
func BindDevice(ctx context.Context, device string, to *net.UDPAddr) (net.PacketConn, error) {
	network := "udp6"
	if to.IP.To4() != nil {
		network = "udp4"
	}
	config := net.ListenConfig{Control: func(_, _ string, conn syscall.RawConn) error { return bindToDevice(conn, device) }}
	socket, err := config.ListenPacket(ctx, network, ":0")
	switch {
	case errors.Is(err, syscall.ENODEV):
		return nil, fmt.Errorf("%w %q; ip link lists them", ErrNoInterface, device)
	case errors.Is(err, syscall.EPERM):
		return nil, fmt.Errorf("binding to %s needs CAP_NET_RAW before Linux 5.7", device)
	}
	return socket, err
}

// Watch looks after a socket that is bound to one address. It says when that
// address has gone. A link-local one also ties the socket to an interface's index,
// so the socket is bound again when the interface has been made again.
func Watch(tasks *task.Group, endpoint *link.Endpoint, log *fault.Log) {
	bound, _ := endpoint.Addr().(*net.UDPAddr)
	if bound.IP.IsUnspecified() || bound.IP.IsLoopback() {
		return
	}
	index, _ := findAddress(bound.AddrPort().Addr())
	tasks.Every(time.Second, func() {
		now, err := findAddress(bound.AddrPort().Addr())
		if err == nil && now != index && bound.Zone != "" {
			if err = rebind(endpoint, &net.UDPAddr{IP: bound.IP, Port: bound.Port, Zone: fmt.Sprint(now)}); err == nil {
				index = now
			}
		}
		log.Set("listen", err)
	})
}

func rebind(endpoint *link.Endpoint, address *net.UDPAddr) error {
	socket, err := net.ListenUDP("udp", address)
	if err != nil {
		return err
	}
	if err = endpoint.Rebind(socket); err != nil {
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

// Split reads HOST:PORT.
func Split(address string) (host string, port uint64, err error) {
	host, digits, err := net.SplitHostPort(address)
	if err == nil {
		port, err = strconv.ParseUint(digits, 10, 16)
	}
	if err != nil {
		return "", 0, fmt.Errorf("address %q is not HOST:PORT, as in 192.0.2.1:4433 or [fe80::1%%wlan0]:4433", address)
	}
	return host, port, nil
}

// Same reports whether two addresses are one, however each is spelt.
func Same(a, b string) bool {
	x, _ := netip.ParseAddrPort(a)
	y, _ := netip.ParseAddrPort(b)
	return strings.EqualFold(a, b) || x.IsValid() && x.Addr().Unmap() == y.Addr().Unmap() && x.Port() == y.Port()
}

// Resolve looks a host name up afresh. It prefers IPv4, unless the local address is an IPv6 one.
func Resolve(ctx context.Context, address string, local net.Addr) (*net.UDPAddr, error) {
	if literal, err := netip.ParseAddrPort(address); err == nil {
		return net.UDPAddrFromAddrPort(literal), nil
	}
	host, port, err := Split(address)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	found, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return nil, fmt.Errorf("finding the peer: %w", err)
	}
	udp, _ := local.(*net.UDPAddr)
	want6 := udp != nil && udp.IP.To4() == nil && !udp.IP.IsUnspecified()
	best := max(slices.IndexFunc(found, func(ip netip.Addr) bool { return ip.Unmap().Is6() == want6 }), 0)
	return net.UDPAddrFromAddrPort(netip.AddrPortFrom(found[best].Unmap(), uint16(port))), nil
}
