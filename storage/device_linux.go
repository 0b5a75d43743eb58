package storage

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// mtdDevice is an MTD character device. Its writes are not cached.
type mtdDevice struct {
	*os.File
	blockSize int
}

func openMTD(path string, write bool) (flash, geometry, error) {
	mode := os.O_RDONLY
	if write {
		mode = os.O_RDWR
	}
	f, err := os.OpenFile(path, mode|unix.O_NONBLOCK, 0)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, geometry{}, fmt.Errorf("partition %s is missing: see /proc/mtd for those that exist: %w", path, fs.ErrNotExist)
	case errors.Is(err, fs.ErrPermission):
		return nil, geometry{}, fmt.Errorf("partition %s is read-only, or not this user's: make it writable: %w", path, fs.ErrPermission)
	case err != nil:
		return nil, geometry{}, err
	}
	var info unix.MtdInfo
	if _, err := ioctl(f, unix.MEMGETINFO, &info); err != nil || info.Erasesize == 0 || info.Writesize == 0 {
		f.Close()
		return nil, geometry{}, fmt.Errorf("%s is not raw flash: name a character device such as /dev/mtd3", path)
	}
	g := geometry{blocks: int(info.Size / info.Erasesize), blockSize: int(info.Erasesize), pageSize: int(info.Writesize)}
	return mtdDevice{f, g.blockSize}, g, nil
}

func (d mtdDevice) erase(block int) error {
	_, err := ioctl(d.File, unix.MEMERASE, &unix.EraseInfo{Start: uint32(block) * uint32(d.blockSize), Length: uint32(d.blockSize)})
	return err
}

func (d mtdDevice) isBad(block int) (bool, error) {
	bad, err := ioctl(d.File, unix.MEMGETBADBLOCK, new(int64(block)*int64(d.blockSize)))
	if errors.Is(err, unix.EOPNOTSUPP) {
		return false, nil // NOR has no bad blocks
	}
	return bad, err
}

func (d mtdDevice) markBad(block int) error {
	_, err := ioctl(d.File, unix.MEMSETBADBLOCK, new(int64(block)*int64(d.blockSize)))
	return err
}

func ioctl[T any](f *os.File, request uintptr, argument *T) (nonzero bool, err error) {
	result, _, errno := unix.Syscall(unix.SYS_IOCTL, f.Fd(), request, uintptr(unsafe.Pointer(argument)))
	if errno != 0 {
		return false, errno
	}
	return result != 0, nil
}

// checkWritable says why files cannot be made in dir.
func checkWritable(dir string) error {
	var stat unix.Statfs_t
	if err := unix.Statfs(dir, &stat); err != nil {
		return &fs.PathError{Op: "statfs", Path: dir, Err: err}
	}
	switch {
	case stat.Flags&unix.ST_RDONLY != 0 && os.Getenv("INVOCATION_ID") != "": // systemd sets that for a service
		return fmt.Errorf("directory %s is on a read-only file system: remount it, or add it to the service's ReadWritePaths with systemctl edit", dir)
	case stat.Flags&unix.ST_RDONLY != 0:
		return fmt.Errorf("directory %s is on a read-only file system: remount it, or use another", dir)
	case unix.Access(dir, unix.W_OK|unix.X_OK) != nil:
		return fmt.Errorf("directory %s is not writable by user %d: change its owner", dir, os.Getuid())
	}
	return checkRoom(dir, &stat)
}

// checkRoom says what a file system has run out of. One with no fixed number of blocks or inodes reports a total of zero.
func checkRoom(dir string, stat *unix.Statfs_t) error {
	const leastRoom, leastInodes = 64 << 10, 3 // a file may need two folders made for it
	switch {
	case stat.Blocks > 0 && stat.Bavail*uint64(stat.Bsize) < leastRoom:
		return fmt.Errorf("directory %s is on a full file system: remove files from it", dir)
	case stat.Files > 0 && stat.Ffree < leastInodes:
		return fmt.Errorf("directory %s is on a file system that has run out of inodes: remove files from it", dir)
	}
	return nil
}
