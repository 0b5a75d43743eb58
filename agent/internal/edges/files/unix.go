//go:build unix

package files

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"
	"time"
)

// Lock waits up to 10 s for sole use of dir among those who call Lock.
func Lock(dir string) (unlock func(), err error) {
	folder, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	for range 1000 {
		// Any other error is a file system without locks, where work must go on.
		if err := syscall.Flock(int(folder.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); !errors.Is(err, syscall.EWOULDBLOCK) {
			return func() { folder.Close() }, nil
		}
		time.Sleep(10 * time.Millisecond)
	}
	folder.Close()
	return nil, fmt.Errorf("another program has locked %s; try again", dir)
}

// copyOwner does as much as the user may: only root can give a file away.
func copyOwner(f *os.File, from fs.FileInfo) {
	if stat, ok := from.Sys().(*syscall.Stat_t); ok && f.Chown(int(stat.Uid), int(stat.Gid)) != nil {
		_ = f.Chown(-1, int(stat.Gid))
	}
}
