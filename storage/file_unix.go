//go:build unix

package storage

import (
	"io/fs"
	"os"
	"syscall"
)

// copyOwner does as much as the user may: only root can give a file away.
func copyOwner(f *os.File, from fs.FileInfo) {
	if old, ok := from.Sys().(*syscall.Stat_t); ok && f.Chown(int(old.Uid), int(old.Gid)) != nil {
		_ = f.Chown(-1, int(old.Gid))
	}
}
