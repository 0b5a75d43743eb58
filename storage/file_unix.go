//go:build unix

package storage

import (
	"errors"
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

func (osFiles) syncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	defer dir.Close()
	// EINVAL comes from a file system that has no way to sync a directory.
	if err := dir.Sync(); !errors.Is(err, syscall.EINVAL) {
		return err
	}
	return nil
}
