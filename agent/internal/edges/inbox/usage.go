package inbox

import (
	"fmt"
	"os"
	"path/filepath"
	"time"
)

const (
	cheapWalk = 256 // entries that may be walked as often as needed
	walkRest  = 20  // a longer walk is followed by a rest this many times as long
	maxDepth  = 8
)

// usage keeps the quota. It adds up what lands, and walks the tree to find what
// users removed only when an object would otherwise be refused.
type usage struct {
	quota, stored, reserved int64

	walks    int
	entries  int // seen by the last walk
	nextWalk time.Time
}

// charge gives even an empty file a cost, so that the quota bounds inodes too.
func (u *usage) charge(size int64) int64 { return max(size, min(4096, u.quota>>16)) }

func (u *usage) reserve(root *os.Root, size int64) error {
	err := u.check(root, size)
	if err == nil {
		u.reserved += u.charge(size)
	}
	return err
}

// check says why size bytes more would be over the quota.
func (u *usage) check(root *os.Root, size int64) error {
	fits := func() bool { return u.charge(size) <= u.quota-u.stored-u.reserved }
	if !fits() && size <= u.quota && (u.entries <= cheapWalk || time.Now().After(u.nextWalk)) {
		u.walk(root)
	}
	if !fits() {
		return fmt.Errorf("%w: %d bytes of a quota of %d are in use, and an object needs %d; remove files, or raise limits.inbox_quota",
			errFull, u.stored+u.reserved, u.quota, u.charge(size))
	}
	return nil
}

func (u *usage) walk(root *os.Root) {
	start := time.Now()
	u.walks++
	u.stored, u.entries = 0, 0
	u.add(root, ".", 0)
	u.nextWalk = time.Now().Add(walkRest * time.Since(start))
}

// add counts the files under folder, a batch at a time to keep memory flat.
// What cannot be read counts as nothing.
func (u *usage) add(root *os.Root, folder string, depth int) {
	dir, err := root.Open(folder)
	if err != nil {
		return
	}
	defer dir.Close()
	for err == nil {
		var batch []os.FileInfo
		batch, err = dir.Readdir(cheapWalk)
		u.entries += len(batch)
		for _, info := range batch {
			path := filepath.Join(folder, info.Name())
			if info.Mode().IsRegular() {
				u.stored += u.charge(info.Size())
			} else if info.IsDir() && path != partial && depth < maxDepth {
				u.add(root, path, depth+1)
			}
		}
	}
}
