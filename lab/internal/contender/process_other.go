//go:build !linux

package contender

import "syscall"

func childAttributes() *syscall.SysProcAttr { return nil }
