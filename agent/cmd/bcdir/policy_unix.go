//go:build unix

package main

import (
	"os"
	"path/filepath"
	"syscall"
)

// inheritOwner gives a file to its folder's owner, if this process is root's.
func inheritOwner(path string) error {
	info, err := os.Stat(filepath.Dir(path))
	if err != nil || os.Geteuid() != 0 {
		return err
	}
	owner := info.Sys().(*syscall.Stat_t)
	return os.Lchown(path, int(owner.Uid), int(owner.Gid))
}
