package socket

import (
	"strings"
	"testing"
)

// Only root can make a tentative address. The kernel refuses it as it does one that no interface has.
func TestATentativeAddressIsBoundAndAMissingOneIsExplained(t *testing.T) {
	const unused = "203.0.113.77:0"
	socket, err := bindTentative(unused)
	if err != nil {
		t.Fatal(err)
	}
	socket.Close()
	if socket, err = Bind(unused); err == nil {
		socket.Close()
		t.Skip("this system binds any address")
	} else if !strings.Contains(err.Error(), "listen on a port alone") {
		t.Error(err)
	}
}
