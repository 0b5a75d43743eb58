//go:build linux || darwin

package disk

import (
	"os"
	"syscall"
)

// FreeSpace returns the bytes left on the file system that holds f.
func FreeSpace(f *os.File) (free uint64, known bool) {
	var stat syscall.Statfs_t
	if err := syscall.Fstatfs(int(f.Fd()), &stat); err != nil || stat.Blocks == 0 {
		return 0, false // ramfs reports no size
	}
	return stat.Bavail * uint64(stat.Bsize), true
}
