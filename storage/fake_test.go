package storage

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"maps"
	"slices"
	"testing/iotest"
)

var errInjected = errors.New("injected fault")

// fakeFiles is one directory that promises no more than POSIX does: data is
// durable after Sync, and names after syncDir. Each call is a step that can fail.
type fakeFiles struct {
	names, durable map[string]*fakeFile
	pending        []map[string]*fakeFile // unsynced changes of names, each atomic; nil removes

	steps      int
	fails      func(step int) bool
	unreadable string // a path that opens, and then gives an error
}

type fakeFile struct {
	files  *fakeFiles
	data   []byte
	synced bool
}

func newFakeFiles() *fakeFiles {
	return &fakeFiles{names: map[string]*fakeFile{}, durable: map[string]*fakeFile{}}
}

func (f *fakeFiles) store() *Store { return &Store{medium: directory{f, "state"}} }

// step runs do, unless this step is to fail.
func (f *fakeFiles) step(do func()) error {
	if f.steps++; f.fails != nil && f.fails(f.steps) {
		return errInjected
	}
	do()
	return nil
}

func (f *fakeFiles) change(c map[string]*fakeFile) error {
	return f.step(func() {
		apply(f.names, c)
		f.pending = append(f.pending, c)
	})
}

func apply(names, change map[string]*fakeFile) {
	maps.Copy(names, change)
	maps.DeleteFunc(names, func(_ string, f *fakeFile) bool { return f == nil })
}

func (f *fakeFiles) open(path string) (io.ReadCloser, error) {
	if err := f.step(func() {}); err != nil {
		return nil, err
	}
	if f.names[path] == nil {
		return nil, fs.ErrNotExist
	}
	if path == f.unreadable {
		return io.NopCloser(iotest.ErrReader(errInjected)), nil
	}
	return io.NopCloser(bytes.NewReader(f.names[path].data)), nil
}

func (f *fakeFiles) create(path, _ string, _ fs.FileMode) (file, error) {
	if f.names[path] != nil {
		return nil, fs.ErrExist
	}
	created := &fakeFile{files: f}
	return created, f.change(map[string]*fakeFile{path: created})
}

func (f *fakeFiles) rename(from, to string) error {
	return f.change(map[string]*fakeFile{from: nil, to: f.names[from]})
}

func (f *fakeFiles) remove(path string) error {
	if f.names[path] == nil {
		return fs.ErrNotExist
	}
	return f.change(map[string]*fakeFile{path: nil})
}

func (f *fakeFiles) syncDir(string) error {
	return f.step(func() { f.durable, f.pending = maps.Clone(f.names), nil })
}

func (f *fakeFile) Write(b []byte) (int, error) {
	for n, half := range [][]byte{b[:len(b)/2], b[len(b)/2:]} {
		if err := f.files.step(func() { f.data, f.synced = append(f.data, half...), false }); err != nil {
			return n * (len(b) / 2), err
		}
	}
	return len(b), nil
}

func (f *fakeFile) Sync() error  { return f.files.step(func() { f.synced = true }) }
func (f *fakeFile) Close() error { return f.files.step(func() {}) }

// tears are the ways in which unsynced data can come back.
var tears = []func(b []byte) []byte{
	slices.Clone[[]byte],
	func([]byte) []byte { return nil },
	func(b []byte) []byte { return b[:len(b)/2] },
	func(b []byte) []byte { return make([]byte, len(b)) },
	func(b []byte) []byte { return append(make([]byte, len(b)/2), b[len(b)/2:]...) },
}

// reboots returns what a power cut now could leave: every subset of the
// unsynced changes of names, with every tear of the unsynced data.
func (f *fakeFiles) reboots() (all []*fakeFiles) {
	for subset := range 1 << len(f.pending) {
		names := maps.Clone(f.durable)
		for i, change := range f.pending {
			if subset>>i&1 == 1 {
				apply(names, change)
			}
		}
		for _, tear := range tears {
			next, torn := newFakeFiles(), false
			for path, old := range names {
				data := old.data
				if !old.synced {
					data, torn = tear(data), true
				}
				next.names[path] = &fakeFile{next, data, true}
			}
			next.durable = maps.Clone(next.names)
			if all = append(all, next); !torn {
				break
			}
		}
	}
	return all
}
