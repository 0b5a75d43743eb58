//go:build linux || darwin

package ota

import (
	"io/fs"
	"syscall"
)

func freeSpace(dir string) (bytes int64, known bool) {
	var stat syscall.Statfs_t
	known = syscall.Statfs(dir, &stat) == nil && stat.Blocks > 0 // ramfs reports no size
	return int64(min(stat.Bavail*uint64(stat.Bsize), 1<<62)), known
}

// allocated leaves out a file's holes.
func allocated(info fs.FileInfo) int64 {
	if stat, ok := info.Sys().(*syscall.Stat_t); ok {
		return min(info.Size(), stat.Blocks*512)
	}
	return info.Size()
}
