package link

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
)

const (
	maxQlogSize  = 8 << 20
	maxQlogFiles = 8
	// maxQlogged bounds the connections that are logged at once.
	maxQlogged = 4
)

// qlogName is a serial number, since a board's clock may be wrong, and a connection id.
var qlogName = regexp.MustCompile(`^(\d{8})-[0-9a-f]+\.sqlog$`)

// qlogFolder keeps the newest files of an endpoint.
type qlogFolder struct {
	dir string

	logged atomic.Int32 // outside mu, which is held while the disk is used

	mu   sync.Mutex
	open []string
}

func (d *qlogFolder) enter() bool {
	if d.logged.Add(1) > maxQlogged {
		d.leave()
		return false
	}
	return true
}

func (d *qlogFolder) leave() { d.logged.Add(-1) }

// create makes the next file, and removes the oldest that are not being written.
func (d *qlogFolder) create(label string) (*os.File, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	_ = os.Mkdir(d.dir, 0o750) // if it is still missing, reading says so
	entries, err := os.ReadDir(d.dir)
	if err != nil {
		return nil, err
	}
	entries = slices.DeleteFunc(entries, func(e os.DirEntry) bool { return !qlogName.MatchString(e.Name()) })
	serial, surplus := 0, len(entries)+1-maxQlogFiles
	for _, entry := range entries {
		serial, _ = strconv.Atoi(entry.Name()[:8]) // they are digits, and in order
		if path := filepath.Join(d.dir, entry.Name()); surplus > 0 && !slices.Contains(d.open, path) {
			if err := os.Remove(path); err != nil {
				return nil, err
			}
			surplus--
		}
	}
	file, err := os.OpenFile(filepath.Join(d.dir, fmt.Sprintf("%08d-%s.sqlog", serial+1, label)), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o640)
	if err == nil {
		d.open = append(d.open, file.Name())
	}
	return file, err
}

// qlogFile is one connection's run of files, each of which opens by itself.
type qlogFile struct {
	folder *qlogFolder
	label  string
	header []byte
	file   *os.File
	size   int
}

// write takes whole events.
func (f *qlogFile) write(events []byte) (err error) {
	if len(events) == 0 {
		return nil
	}
	if f.file == nil || f.size+len(events) > maxQlogSize {
		f.close()
		if f.file, err = f.folder.create(f.label); err != nil {
			return err
		}
		f.size, events = 0, slices.Concat(f.header, events)
	}
	f.size += len(events)
	_, err = f.file.Write(events)
	return err
}

func (f *qlogFile) close() {
	if f.file == nil {
		return
	}
	f.file.Close()
	f.folder.mu.Lock()
	defer f.folder.mu.Unlock()
	f.folder.open = slices.DeleteFunc(f.folder.open, func(path string) bool { return path == f.file.Name() })
	f.file = nil
}
