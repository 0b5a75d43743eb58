// Package files changes small files so that a power cut, or another process
// doing the same, leaves each one whole.
package files

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/bcdir/bcdir/internal/disk"
)

// Write gives path this content, whole or not at all. A file that is already
// there keeps its mode and owner, and a symlink keeps pointing at it. A new file
// gets perm, whatever the umask.
func Write(path string, content []byte, perm fs.FileMode) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	dir := filepath.Dir(path)
	f, err := os.CreateTemp(dir, ".bcdir-*")
	if err != nil {
		return &fs.PathError{Op: "write", Path: path, Err: Cause(err)}
	}
	defer os.Remove(f.Name())
	if old, err := os.Stat(path); err == nil {
		perm = old.Mode().Perm()
		copyOwner(f, old)
	}
	_ = f.Chmod(perm) // FAT has no modes
	if _, err = f.Write(content); err == nil {
		err = disk.Sync(f)
	}
	if closeErr := f.Close(); err == nil {
		err = closeErr
	}
	if err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err == nil {
		err = disk.SyncDir(dir)
	}
	if err != nil {
		return &fs.PathError{Op: "write", Path: path, Err: Cause(err)}
	}
	return nil
}

// Cause strips the operations and paths from a system error, for a message that
// names the file in its own words.
func Cause(err error) error {
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	return err
}
