package storage

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/bcdir/bcdir/internal/disk"
)

// WriteFile replaces the file at path, or creates it, and returns once that is
// durable. A reader, even after a power cut, finds the old contents or the new.
//
// The mode is perm, whatever the umask. An existing file keeps its owner and
// group where the caller has the right to set them. A symbolic link is kept,
// and its target replaced. A power cut may leave a ".tmp-" file beside it.
func WriteFile(path string, data []byte, perm fs.FileMode) error {
	target, err := resolve(path)
	if err == nil {
		err = replace(osFiles{}, filepath.Join(filepath.Dir(target), ".tmp-"+rand.Text()), target, data, perm)
	}
	if err == nil {
		return nil
	}
	if inner, ok := errors.AsType[*fs.PathError](err); ok {
		err = inner.Err // the temporary name would only confuse
	}
	return fmt.Errorf("storage: write %s: %w", path, err)
}

// resolve follows symbolic links to a regular file, or to a free name.
func resolve(path string) (string, error) {
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		return path, nil
	}
	info, err := os.Stat(path)
	if err != nil {
		return "", err
	}
	if !info.Mode().IsRegular() {
		return "", errors.New("it is not a regular file")
	}
	return filepath.EvalSymlinks(path)
}

// replace puts data at path by way of temporary. The data must be durable
// before the rename, or a power cut could leave path empty.
func replace(files fileSystem, temporary, path string, data []byte, perm fs.FileMode) error {
	f, err := files.create(temporary, path, perm)
	if err != nil {
		return err
	}
	if _, err = f.Write(data); err == nil {
		err = f.Sync()
	}
	if err = cmp.Or(err, f.Close()); err == nil {
		err = files.rename(temporary, path)
	}
	if err != nil {
		_ = files.remove(temporary) // gives the space back; err is the one to report
		return err
	}
	return files.syncDir(filepath.Dir(path))
}

// fileSystem is every file operation that durability depends on. Tests put a
// fake behind it that loses power.
type fileSystem interface {
	open(path string) (io.ReadCloser, error)
	// create makes a file that must not exist yet, owned as the file like is.
	create(path, like string, perm fs.FileMode) (file, error)
	rename(from, to string) error
	remove(path string) error
	syncDir(path string) error
}

type file interface {
	io.WriteCloser
	Sync() error
}

type osFiles struct{}

func (osFiles) open(path string) (io.ReadCloser, error) { return os.Open(path) }
func (osFiles) rename(from, to string) error            { return os.Rename(from, to) }
func (osFiles) syncDir(path string) error               { return disk.SyncDir(path) }
func (osFiles) remove(path string) error                { return os.Remove(path) }

// create tolerates a file system without owners or modes, such as FAT. The
// file is never open to more than perm allows.
func (osFiles) create(path, like string, perm fs.FileMode) (file, error) {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, perm&0o600)
	if err != nil {
		return nil, err
	}
	if info, err := os.Stat(like); err == nil {
		copyOwner(f, info)
	}
	_ = f.Chmod(perm)
	return osFile{f}, nil
}

type osFile struct{ *os.File }

func (f osFile) Sync() error { return disk.Sync(f.File) }
