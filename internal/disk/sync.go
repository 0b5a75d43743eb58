// Package disk is how data reaches a file system safely: it syncs files and
// folders, and tells a folder from the empty place that an unmounted partition leaves.
//
// Every sync in the project goes through this package, so that package disktest
// can forget whatever was not synced.
package disk

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"syscall"
)

// Sync makes a file's content durable. Its name is durable only after SyncDir.
func Sync(f *os.File) error {
	do := (*os.File).Sync
	intercepts.Range(func(dir, replacement any) bool {
		if strings.HasPrefix(f.Name()+string(filepath.Separator), dir.(string)) {
			do = replacement.(func(*os.File) error)
		}
		return true
	})
	return do(f)
}

// SyncDir makes the names in a folder durable.
func SyncDir(path string) error { return SyncOpened(os.Open(path)) }

// SyncOpened is SyncDir for the results of opening a folder, which it closes. A
// file system that has no way to sync a folder is not an error.
func SyncOpened(dir *os.File, err error) error {
	if err != nil {
		return err
	}
	defer dir.Close()
	if err = Sync(dir); errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) || runtime.GOOS == "windows" {
		return nil
	}
	return err
}

// MakeDir makes one folder unless it is there, and never its parent. Either way
// the folder's name is then durable, since its maker may have died before it synced.
func MakeDir(path string, perm fs.FileMode) error {
	made := os.Mkdir(path, perm)
	if made != nil && !errors.Is(made, fs.ErrExist) {
		return made
	}
	err := SyncDir(filepath.Dir(filepath.Clean(path)))
	if errors.Is(err, fs.ErrPermission) || made != nil && errors.Is(err, syscall.EROFS) {
		return nil // the parent is not ours to sync
	}
	return err
}

// intercepts maps a folder, with its last separator, to what replaces each sync under it.
var intercepts sync.Map

// Intercept has replacement do every sync under dir, until stop. It is for package disktest.
func Intercept(dir string, replacement func(*os.File) error) (stop func()) {
	dir += string(filepath.Separator)
	intercepts.Store(dir, replacement)
	return func() { intercepts.Delete(dir) }
}
