package socket

import (
	"fmt"
	"net"
	"testing"
)

func FuzzAddress(f *testing.F) {
	f.Add("[fe80::1%wlan0]:4433", "[FE80:0::1%wlan0]:4433")
	f.Add("depot.example:65536", "[::ffff:192.0.2.1]:1")
	f.Fuzz(func(t *testing.T, address, other string) {
		if Same(address, other) != Same(other, address) || !Same(address, address) {
			t.Error("Same depends on the order")
		}
		if host, port, err := Split(address); err == nil {
			if again, samePort, err := Split(net.JoinHostPort(host, fmt.Sprint(port))); again != host || samePort != port {
				t.Errorf("%q and %d read back as %q and %d: %v", host, port, again, samePort, err)
			}
		}
	})
}
