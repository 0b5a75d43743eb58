package socket

import (
	"cmp"
	"syscall"
)

// freeBind lets a socket of either IP version bind an address that is not in use.
func freeBind(_, _ string, conn syscall.RawConn) error {
	return set(conn, func(fd int) error { return syscall.SetsockoptInt(fd, syscall.SOL_IP, syscall.IP_FREEBIND, 1) })
}

func bindToDevice(conn syscall.RawConn, device string) error {
	return set(conn, func(fd int) error { return syscall.BindToDevice(fd, device) })
}

func set(conn syscall.RawConn, option func(fd int) error) error {
	var refused error
	err := conn.Control(func(fd uintptr) { refused = option(int(fd)) })
	return cmp.Or(err, refused)
}
