//go:build unix

package disktest

import (
	"bytes"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/bcdir/bcdir/internal/disk"
)

// PageSize is the unit in which a Flash counts writes.
const PageSize = 4096

// Flash is a folder that can lose power, or fill, while a long test runs on it. A Disk tries
// every outcome of a few syncs afterwards. A Flash has one outcome for any number of syncs, and
// keeps nothing of the past.
//
// A file's content is durable once that file has been synced. Names are journalled in order,
// so the sync of any folder makes them all durable. A Flash is safe for concurrent use.
type Flash struct {
	// Dir is the folder. It starts empty.
	Dir    string
	t      testing.TB
	copies string // holds the durable content of each file, by its inode
	wrote  func(path string, pages int)
	stop   func()
	off    atomic.Bool

	mu    sync.Mutex
	names map[string]uint64   // the durable ones, with their inodes; a folder has 0
	held  map[uint64]*os.File // each is open, so that its inode is not used again
	full  bool
	fuse  int // if not zero, the power fails at this sync from now
}

// NewFlash returns a flash that lasts until Close. It tells wrote of each sync that changed a file.
func NewFlash(t testing.TB, wrote func(path string, pages int)) *Flash {
	f := &Flash{Dir: t.TempDir(), copies: t.TempDir(), t: t, wrote: wrote, held: map[uint64]*os.File{}}
	f.stop = disk.Intercept(f.Dir, f.sync)
	return f
}

// Close deletes all that the flash holds.
func (f *Flash) Close() {
	f.stop()
	f.release(nil)
	f.check(os.RemoveAll(f.Dir))
}

// Descriptors counts the files that the flash itself holds open.
func (f *Flash) Descriptors() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return len(f.held)
}

// Fill says whether the flash is full. While it is, the sync of a file that has changed fails.
func (f *Flash) Fill(full bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.full = full
}

// CutAt cuts the power as the nth sync from now begins, or with zero at once. Every later sync fails.
func (f *Flash) CutAt(n int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.fuse = n; n == 0 {
		f.off.Store(true)
	}
}

// Off reports whether the power has been cut.
func (f *Flash) Off() bool { return f.off.Load() }

// Atomically runs change and makes the names durable, with no power cut between the two.
// While the power is off it does nothing.
func (f *Flash) Atomically(change func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.Off() {
		change()
		f.commit()
	}
}

// Restore leaves in Dir only what was durable, and brings the power back. Nothing may be using Dir.
func (f *Flash) Restore() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.check(os.RemoveAll(f.Dir))
	f.check(os.Mkdir(f.Dir, 0o700))
	made := map[uint64]string{}
	for _, path := range slices.Sorted(maps.Keys(f.names)) {
		switch inode := f.names[path]; {
		case inode == 0:
			f.check(os.Mkdir(path, 0o700))
		case made[inode] != "":
			f.check(os.Link(made[inode], path))
		default:
			content, _ := os.ReadFile(f.copyOf(inode)) // a file that was never synced is empty
			f.check(os.WriteFile(path, content, 0o600))
			f.check(os.WriteFile(f.copyOf(f.hold(path)), content, 0o600))
			made[inode] = path
		}
	}
	f.commit()
	f.off.Store(false)
}

func (f *Flash) sync(file *os.File) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.fuse--; f.fuse == 0 {
		f.off.Store(true)
	}
	info, err := file.Stat()
	switch {
	case f.Off():
		return &fs.PathError{Op: "sync", Path: file.Name(), Err: syscall.EIO}
	case err != nil:
		return err
	case info.IsDir():
		f.commit()
		return nil
	}
	inode := inodeOf(info)
	if f.held[inode] == nil && f.hold(file.Name()) != inode {
		return nil // it has lost its name, so nothing of it could be found after a power cut
	}
	content := make([]byte, info.Size())
	n, _ := f.held[inode].ReadAt(content, 0) // another goroutine may have shortened it
	durable, _ := os.ReadFile(f.copyOf(inode))
	if pages := changedPages(durable, content[:n]); pages > 0 && f.full {
		return &fs.PathError{Op: "sync", Path: file.Name(), Err: syscall.ENOSPC}
	} else if pages > 0 {
		f.wrote(file.Name(), pages)
	}
	return os.WriteFile(f.copyOf(inode), content[:n], 0o600)
}

// changedPages takes a new page of zeros as a hole, which costs no write.
func changedPages(before, after []byte) (pages int) {
	before = append(before, make([]byte, max(len(after)-len(before), 0))...)
	for at := 0; at < len(after); at += PageSize {
		if end := min(at+PageSize, len(after)); !bytes.Equal(before[at:end], after[at:end]) {
			pages++
		}
	}
	return pages
}

// commit makes the present names durable. One walk could miss a file that is being renamed, so two must agree.
func (f *Flash) commit() {
	for names := f.walk(); !maps.Equal(names, f.names); names = f.walk() {
		f.names = names
	}
	f.release(slices.Collect(maps.Values(f.names)))
}

func (f *Flash) walk() map[string]uint64 {
	names := map[string]uint64{}
	_ = filepath.Walk(f.Dir, func(path string, info fs.FileInfo, err error) error {
		switch {
		case err != nil || path == f.Dir: // what has just gone is left out
		case info.IsDir():
			names[path] = 0
		case f.held[inodeOf(info)] != nil || f.hold(path) == inodeOf(info):
			names[path] = inodeOf(info)
		}
		return nil
	})
	return names
}

// hold opens a file and returns its inode, or zero if it has gone.
func (f *Flash) hold(path string) uint64 {
	file, err := os.Open(path)
	if err != nil {
		return 0
	}
	info, _ := file.Stat() // it is open
	if f.held[inodeOf(info)] != nil {
		file.Close()
	} else {
		f.held[inodeOf(info)] = file
	}
	return inodeOf(info)
}

// release forgets every file but those to keep.
func (f *Flash) release(keep []uint64) {
	for inode, file := range f.held {
		if !slices.Contains(keep, inode) {
			_ = os.Remove(f.copyOf(inode)) // it has none unless it was synced
			file.Close()
			delete(f.held, inode)
		}
	}
}

func (f *Flash) copyOf(inode uint64) string { return filepath.Join(f.copies, fmt.Sprint(inode)) }

func (f *Flash) check(err error) {
	if err != nil {
		f.t.Error(err)
	}
}

func inodeOf(info fs.FileInfo) uint64 { return info.Sys().(*syscall.Stat_t).Ino }
