//go:build !linux

package socket

import (
	"errors"
	"syscall"
)

// freeBind has no option to set here, so a tentative address is refused.
func freeBind(_, _ string, _ syscall.RawConn) error { return nil }

func bindToDevice(syscall.RawConn, string) error {
	return errors.New("only Linux can bind a path to an interface")
}
