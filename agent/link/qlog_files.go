package link

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	maxQlogSize  = 8 << 20
	maxQlogFiles = 8
	// maxQlogged bounds the connections that are logged at once.
	maxQlogged = 4
	// qlogMended is how long after a failure a write must succeed to end it. A disk that is nearly full takes some and not others.
	qlogMended = 3 * time.Second
)

// isQlogName reports whether name is a serial number of eight digits, since a board's
// clock may be wrong, and a connection id. A regular expression would add 150 KB to the agent.
func isQlogName(name string) bool {
	name, ok := strings.CutSuffix(name, ".sqlog")
	serial, id, _ := strings.Cut(name, "-")
	return ok && len(serial) == 8 && strings.Trim(serial, "0123456789") == "" && id != "" && strings.Trim(id, "0123456789abcdef") == ""
}

// qlogFolder keeps the newest files of an endpoint.
type qlogFolder struct {
	dir string

	// These are outside mu, which is held while the disk is used.
	logged  atomic.Int32
	failure atomic.Pointer[qlogFailure] // nil once writes succeed again

	mu   sync.Mutex
	open []string
}

type qlogFailure struct {
	err error
	at  time.Time
}

// note takes the outcome of a write.
func (d *qlogFolder) note(err error) {
	if last := d.failure.Load(); err != nil {
		d.failure.Store(&qlogFailure{err, time.Now()})
	} else if last != nil && time.Since(last.at) >= qlogMended {
		d.failure.CompareAndSwap(last, nil)
	}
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
	entries = slices.DeleteFunc(entries, func(e os.DirEntry) bool { return !isQlogName(e.Name()) })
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

// write takes whole events. After a failure it stays with the same file, since each
// new one would remove an old one that has content.
func (f *qlogFile) write(events []byte) (err error) {
	if len(events) == 0 {
		return nil
	}
	defer func() { f.folder.note(err) }()
	if f.file == nil || f.size+len(events) > maxQlogSize {
		f.close()
		if f.file, err = f.folder.create(f.label); err != nil {
			return err
		}
		f.size = 0
	}
	if f.size == 0 {
		events = slices.Concat(f.header, events)
	}
	if _, err = f.file.WriteAt(events, int64(f.size)); err != nil {
		_ = f.file.Truncate(int64(f.size)) // or else the next events overwrite the torn ones
		return err
	}
	f.size += len(events)
	return nil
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
