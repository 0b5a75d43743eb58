package inbox

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/bcdir/bcdir/internal/disk"
)

// File is an object being received. Until Commit it is outside its peer's folder.
type File struct {
	in         *Inbox
	root       *os.Root
	file       *os.File
	peer, name string
	temporary  string
	size       int64
	generation int  // of the inbox's folder
	ended      bool // guarded by in.mu
}

func (f *File) create() (err error) {
	if err := makeFolder(f.root, partial, 0o700); err != nil {
		return err
	}
	if f.file, err = f.root.OpenFile(f.temporary, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o640); err != nil {
		return err
	}
	_ = f.file.Chmod(0o640) // undoes the umask; FAT has no modes
	return extend(f.file, f.size)
}

// extend gives a new file its size, unless the disk has no room for that.
func extend(file *os.File, size int64) error {
	if free, known := disk.FreeSpace(file); known && free < uint64(size) {
		return fmt.Errorf("%d bytes are free and the object needs %d: %w", free, size, syscall.ENOSPC)
	}
	return file.Truncate(size)
}

// WriteAt writes within the size given to Create. A full disk is errFull.
func (f *File) WriteAt(p []byte, offset int64) (int, error) {
	if offset < 0 || offset > f.size-int64(len(p)) {
		return 0, fmt.Errorf("inbox: %d bytes at offset %d are outside an object of %d", len(p), offset, f.size)
	}
	n, err := f.file.WriteAt(p, offset)
	f.in.noteFailure(f.size, describe(err))
	return n, describe(err)
}

// ReadAt reads the object back. What has not been written reads as zeros.
func (f *File) ReadAt(p []byte, offset int64) (int, error) { return f.file.ReadAt(p, offset) }

// Commit makes the object durable and visible, and returns its path. If the name
// is taken, the object gets a numbered one. After an error nothing is left of it.
func (f *File) Commit() (path string, err error) {
	defer f.Abort()
	defer func() { f.in.noteOutcome(f.peer, f.size, err) }()
	if err := disk.Sync(f.file); err != nil {
		return "", describe(err)
	}
	// The group may write, so that the programs that read objects can remove them.
	// A folder that is there may not be durable yet: another object may have just
	// made it, or a run that died. Syncing a folder that has not changed costs no write.
	if err := cmp.Or(f.inPlace(), makeFolder(f.root, f.peer, 0o770), syncFolder(f.root)); err != nil {
		return "", describe(err)
	}
	folder, err := f.root.OpenRoot(f.peer)
	if err != nil {
		return "", describe(err)
	}
	defer folder.Close()
	name, err := f.land(folder)
	if errors.Is(err, fs.ErrNotExist) && f.inPlace() == nil {
		err = fmt.Errorf("another program removed the object or its folder while it was arriving; have it leave %s and the peers' folders in place", filepath.Join(f.in.dir, partial))
	}
	if err != nil {
		return "", describe(err)
	}
	if err := cmp.Or(syncFolder(folder), f.inPlace()); err != nil {
		_ = folder.Remove(name) // the sender will try again
		return "", describe(err)
	}
	return filepath.Join(f.in.dir, f.peer, name), nil
}

func (f *File) inPlace() error { return f.in.inPlace(f.generation) }

// land gives the object the first free form of its name.
func (f *File) land(folder *os.Root) (name string, err error) {
	f.in.mu.Lock()
	defer f.in.mu.Unlock()
	for range 8 { // another program may take a name between the search and the link
		var n int
		if n, err = firstFree(folder, f.name); err != nil {
			return "", err
		}
		name = numbered(f.name, n)
		target := filepath.Join(f.peer, name)
		if err = f.in.link(f.root, f.temporary, target); errors.Is(err, fs.ErrExist) {
			continue
		}
		if err != nil { // no hard links here; the lock keeps other objects off the name
			err = f.root.Rename(f.temporary, target)
		}
		if err == nil {
			f.in.usage.stored += f.in.usage.charge(f.size)
		}
		break
	}
	return name, err
}

// Abort discards the object. After Commit or Abort it does nothing.
func (f *File) Abort() {
	f.in.mu.Lock()
	ended := f.ended
	if f.ended = true; !ended {
		f.in.usage.reserved -= f.in.usage.charge(f.size)
	}
	f.in.mu.Unlock()
	if ended {
		return
	}
	if f.file != nil {
		f.file.Close()
		_ = f.root.Remove(f.temporary) // or else the next Open does
	}
	f.root.Close()
}

func syncFolder(folder *os.Root) error { return disk.SyncOpened(folder.Open(".")) }
