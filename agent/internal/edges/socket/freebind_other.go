//go:build !linux

package socket

import "syscall"

// freeBind has no option to set here, so a tentative address is refused.
func freeBind(_, _ string, _ syscall.RawConn) error { return nil }
