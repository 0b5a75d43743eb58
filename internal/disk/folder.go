package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
)

// ErrAbsent is wrapped by the error for a folder whose storage is not there.
var ErrAbsent = errors.New("the storage is not there")

// Folder is a place for data, which may be on a partition that mounts late, goes
// away, or is mounted over it. Data written to the bare mount point would be
// hidden later, and a bare mount point looks like a new unit. So a Folder is absent while
//
//   - its parent is missing,
//   - /etc/fstab names a partition above it that is not mounted,
//   - the partition that it was last seen on is not mounted, or
//   - it is missing, and Keep said that it held something.
//
// The last two need a record, which is kept in a file on another partition. A
// Folder is safe for concurrent use.
type Folder struct {
	path, record string
	system       system

	mu         sync.Mutex
	seen       fs.FileInfo // the folder as Open last accepted it
	generation int
	kept       bool
}

// NewFolder touches nothing. With no record file, nothing is remembered between runs.
func NewFolder(path, record string) *Folder {
	return &Folder{path: path, record: record, system: system{"/proc/self/mountinfo", "/etc/fstab"}}
}

// Path is the folder's path, as it was given.
func (f *Folder) Path() string { return f.path }

// Open makes the folder if it is new, and says why it must not be used if it is
// absent. The generation counts from 1, and rises whenever the path has come to
// name another folder, so that what was read from the old one must be read again.
// While nothing changes, Open costs one system call.
func (f *Folder) Open() (generation int, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if info, err := os.Stat(f.path); err == nil && f.seen != nil && os.SameFile(info, f.seen) {
		return f.generation, nil
	}
	f.seen, f.kept = nil, false
	at, err := f.locate()
	if err == nil {
		err = MakeDir(f.path, 0o750)
	}
	if err == nil {
		f.seen, err = os.Stat(f.path)
	}
	if err != nil {
		return 0, err
	}
	f.generation++
	_ = f.remember(at) // a read-only root has no place for a record, and the other rules still hold
	return f.generation, nil
}

// Keep records that the folder holds something whose loss must not pass for a
// new start. From then on Open never makes it again; the operator may.
func (f *Folder) Keep() {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.kept {
		return
	}
	if at, err := f.locate(); err == nil {
		at.Keep = true
		f.kept = f.remember(at) == nil
	}
}

// Check says why the folder is absent, and changes nothing. One that Open would make is not.
func (f *Folder) Check() error {
	_, err := f.locate()
	return err
}

// locate returns where the folder is now, or else why it is absent.
func (f *Folder) locate() (place, error) {
	path, err := filepath.Abs(f.path)
	if err != nil {
		return place{}, err
	}
	places, _ := readRecord(f.record) // without its record a folder is still guarded by the other rules
	before, mounts, resolved := places[path], f.system.mounts(), resolve(path)
	for _, point := range f.system.expected() {
		if point = resolve(point); within(resolved, point) && mounts.lack(point) {
			return place{}, absent("%s is on %s, which %s names and which is not mounted; mount it", f.path, point, f.system.fstab)
		}
	}
	if within(resolved, before.Mount) && mounts.lack(before.Mount) {
		return place{}, absent("%s is on %s, which is not mounted; mount it, or if that partition has gone for good, delete %s", f.path, before.Mount, f.record)
	}
	info, err := os.Stat(path)
	_, parentErr := os.Stat(filepath.Dir(path))
	switch target, linkErr := os.Readlink(path); {
	case err == nil && !info.IsDir():
		return place{}, fmt.Errorf("%s is not a directory; move it away", f.path)
	case err == nil:
	case !errors.Is(err, fs.ErrNotExist):
		return place{}, err
	case parentErr != nil:
		return place{}, absent("directory %s is missing, because %s is missing; create or mount it", f.path, filepath.Dir(path))
	case linkErr == nil:
		return place{}, absent("%s is a link to %s, which is missing; create or mount that", f.path, target)
	case before.Keep:
		return place{}, absent("directory %s is missing, and held this unit's records; mount or restore it, or create it empty to start afresh", f.path)
	}
	return place{Mount: mounts.holding(resolved), Keep: before.Keep}, nil
}

type absentError string

func absent(format string, args ...any) error { return absentError(fmt.Sprintf(format, args...)) }

func (e absentError) Error() string { return string(e) }
func (absentError) Unwrap() error   { return ErrAbsent }

// resolve follows the links in as much of an absolute path as exists.
func resolve(path string) string {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		return target
	}
	if parent := filepath.Dir(path); parent != path {
		return filepath.Join(resolve(parent), filepath.Base(path))
	}
	return path
}

// within reports whether path is dir or lies under it.
func within(path, dir string) bool {
	relative, err := filepath.Rel(dir, path)
	return dir != "" && err == nil && filepath.IsLocal(relative)
}
