package contender

import "syscall"

// childAttributes end a child even if the lab is killed.
func childAttributes() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM} }
