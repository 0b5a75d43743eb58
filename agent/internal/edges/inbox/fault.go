package inbox

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/bcdir/bcdir/internal/disk"
	"github.com/bcdir/bcdir/storage"
)

// noteFailure keeps err, unless it is nil or says nothing of the inbox.
func (in *Inbox) noteFailure(size int64, err error) {
	if err != nil && size <= in.usage.quota && !errors.Is(err, ErrMoved) {
		in.mu.Lock()
		defer in.mu.Unlock()
		in.failure, in.failedSize = err, size
	}
}

// noteOutcome is noteFailure for an object's last step, whose success ends a fault.
func (in *Inbox) noteOutcome(peer string, size int64, err error) {
	in.noteFailure(size, err)
	in.mu.Lock()
	defer in.mu.Unlock()
	if err != nil {
		in.failedPeer = peer
	} else if size >= in.failedSize || !errors.Is(in.failure, errFull) {
		in.failure, in.failedSize = nil, 0
	}
}

// checkFolders says what is wrong with the inbox's folder, or with that of the peer whose object last failed to land.
func (in *Inbox) checkFolders() error {
	in.mu.Lock()
	peers := filepath.Join(in.dir, in.failedPeer)
	in.mu.Unlock()
	err := storage.Open(in.dir).Check()
	if _, missing := os.Stat(peers); err == nil && missing == nil && peers != filepath.Clean(in.dir) {
		err = storage.Open(peers).Check()
	}
	return err
}

// Fault says why objects cannot be stored now, or is nil. It writes nothing. A full
// inbox is a fault until the object that it last refused would fit. A failed write
// whose cause does not show in the folders is one until an object is stored.
func (in *Inbox) Fault() error {
	root, _, err := in.open()
	if err == nil {
		defer root.Close()
		err = in.checkFolders()
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	if err != nil {
		in.failure = nil // it has this cause, and ends with it
		return describe(err)
	}
	if in.failure != nil && !errors.Is(in.failure, errFull) && !errors.Is(in.failure, disk.ErrAbsent) {
		return in.failure
	}
	if err := in.usage.room(root, max(in.failedSize, 1)); err != nil {
		return err
	}
	in.failure, in.failedSize = nil, 0
	return nil
}

// Examine says why the inbox in folder could take no object. It changes nothing,
// so it is safe beside a running agent.
func Examine(folder *disk.Folder, quota int64) error {
	if err := folder.Check(); err != nil {
		return err
	}
	root, err := os.OpenRoot(folder.Path())
	if errors.Is(err, fs.ErrNotExist) {
		return nil // the agent will make it
	} else if err != nil {
		return err
	}
	defer root.Close()
	u := usage{quota: quota}
	u.walk(root)
	return u.room(root, 1)
}

// room says why neither the quota nor the disk has room for size bytes more.
func (u *usage) room(root *os.Root, size int64) error {
	if err := u.check(root, size); err != nil {
		return err
	}
	dir, err := root.Open(".")
	if err != nil {
		return describe(err)
	}
	defer dir.Close()
	if free, known := disk.FreeSpace(dir); known && free < uint64(size) {
		return fmt.Errorf("%w: the disk has too little room for an object of %d bytes; remove files from that disk", errFull, size)
	}
	return nil
}
