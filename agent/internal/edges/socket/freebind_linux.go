package socket

import (
	"cmp"
	"syscall"
)

// freeBind lets a socket of either IP version bind an address that is not in use.
func freeBind(_, _ string, conn syscall.RawConn) error {
	var refused error
	err := conn.Control(func(fd uintptr) { refused = syscall.SetsockoptInt(int(fd), syscall.SOL_IP, syscall.IP_FREEBIND, 1) })
	return cmp.Or(err, refused)
}
