// Package disktest is a disk that forgets whatever was not synced.
//
// The code under test works on real files under Disk.Dir. At each sync that goes
// through package disk, the Disk notes what is durable and what is only written.
// Afterwards, Cuts rebuilds the folder as a power cut at each of those steps could have left it:
//
//	d := disktest.New(t)
//	save(d.Dir)
//	saved := d.Step()
//	for cut := range d.Cuts() {
//		if !opens(cut.Dir) || cut.Step >= saved && !isNew(cut.Dir) {
//			t.Fatal(cut)
//		}
//	}
package disktest

import (
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"unique"

	"github.com/bcdir/bcdir/internal/disk"
)

// Disk is a folder whose syncs are recorded. It is safe for concurrent use.
type Disk struct {
	// Dir is the folder. It starts empty.
	Dir string
	t   testing.TB

	mu      sync.Mutex
	inodes  []inode // Dir is the first
	durable image
	steps   []step
	failure func(step int) error
}

// inode is a file or folder, whatever its names. It is held open, so that its
// number is not used again.
type inode struct {
	file *os.File
	info fs.FileInfo
}

// image is the content of files, and the entries of folders, by inode.
type image struct {
	data    map[int]unique.Handle[string]
	entries map[int]map[string]int
}

func newImage() image { return image{map[int]unique.Handle[string]{}, map[int]map[string]int{}} }

// step is the disk just before a sync.
type step struct{ durable, written image }

// New returns a disk that lasts until the end of the test.
func New(t testing.TB) *Disk {
	d := &Disk{Dir: t.TempDir(), t: t}
	stop := disk.Intercept(d.Dir, d.sync)
	t.Cleanup(func() {
		stop()
		for _, n := range d.inodes {
			n.file.Close()
		}
	})
	d.Settle()
	return d
}

// Settle makes all that is in Dir durable, and forgets the steps so far. Call it
// once a test has set the scene.
func (d *Disk) Settle() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.durable, d.steps = d.scan(), nil
}

// Step counts the syncs so far. What was promised by now must hold in every cut
// whose Step is at least this.
func (d *Disk) Step() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return len(d.steps)
}

// Fail asks failure about each later sync, by its step. One for which it returns
// an error fails with that, and makes nothing durable. With nil, none fails.
func (d *Disk) Fail(failure func(step int) error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.failure = failure
}

func (d *Disk) sync(f *os.File) error {
	info, err := f.Stat()
	if err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	written := d.scan()
	d.steps = append(d.steps, step{d.durable, written})
	if d.failure != nil {
		if err := d.failure(len(d.steps) - 1); err != nil {
			return &fs.PathError{Op: "sync", Path: f.Name(), Err: err}
		}
	}
	d.durable = image{maps.Clone(d.durable.data), maps.Clone(d.durable.entries)}
	n := d.find(info)
	if entries, ok := written.entries[n]; ok {
		d.durable.entries[n] = entries
	} else if data, ok := written.data[n]; ok {
		d.durable.data[n] = data
	}
	return nil
}

func (d *Disk) find(info fs.FileInfo) int {
	return slices.IndexFunc(d.inodes, func(n inode) bool { return os.SameFile(n.info, info) })
}

// scan reads the whole folder as it is now.
func (d *Disk) scan() image {
	im := newImage()
	d.visit(d.Dir, im)
	return im
}

// visit adds a file or folder to im. It returns -1 for what is neither, or has just gone.
func (d *Disk) visit(path string, im image) int {
	if info, err := os.Lstat(path); err != nil || !info.IsDir() && !info.Mode().IsRegular() {
		return -1
	}
	f, err := os.Open(path)
	if err != nil {
		return -1
	}
	info, _ := f.Stat() // it is open
	n := d.find(info)
	if n < 0 {
		n, d.inodes = len(d.inodes), append(d.inodes, inode{f, info})
	} else {
		defer f.Close()
	}
	if !info.IsDir() {
		data, _ := io.ReadAll(f)
		im.data[n] = unique.Make(string(data))
		return n
	}
	names, _ := f.Readdirnames(0)
	slices.Sort(names)
	im.entries[n] = map[string]int{}
	for _, name := range names {
		if child := d.visit(filepath.Join(path, name), im); child >= 0 {
			im.entries[n][name] = child
		}
	}
	return n
}
