package trial

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bcdir/bcdir/agent/internal/edges/files"
	"github.com/bcdir/bcdir/internal/text"
)

// syncEvery leaves the disk half a second, of the one that a power cut may cost.
const syncEvery = 500 * time.Millisecond

// Log is a trial's file. Each line is written at once, and synced soon after.
type Log struct {
	file    *os.File
	created bool
	size    int64

	dirty  atomic.Bool
	fault  atomic.Pointer[error] // of a sync
	stop   chan struct{}
	syncer sync.WaitGroup
}

// Create starts a log. It refuses a file that has content.
func Create(path string) (*Log, error) {
	before, absent := os.Stat(path)
	if absent == nil && before.Mode().IsRegular() && before.Size() > 0 {
		return nil, fmt.Errorf("%s: %w; a log is never replaced, so name another", path, fs.ErrExist)
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, files.Cause(err))
	}
	l := &Log{file: file, created: absent != nil, stop: make(chan struct{})}
	if l.created || before.Mode().IsRegular() {
		l.syncer.Go(l.keepSynced)
	}
	return l, nil
}

func (l *Log) keepSynced() {
	if dir, err := os.Open(filepath.Dir(l.file.Name())); err == nil {
		_ = dir.Sync() // some file systems cannot, and need not
		dir.Close()
	}
	for tick, open := time.Tick(syncEvery), true; open; {
		select {
		case <-tick:
		case <-l.stop:
			open = false
		}
		if l.dirty.Swap(false) {
			if err := l.file.Sync(); err != nil {
				l.fault.Store(&err)
			}
		}
	}
}

// Write adds a line.
func (l *Log) Write(line Line) error {
	encoded, err := text.JSONLine(line)
	if err == nil {
		var n int
		n, err = l.file.Write(encoded)
		l.size += int64(n)
		l.dirty.Store(true)
	}
	return l.explain(err)
}

// Close syncs the log. If it has no line, the file that Create made is removed.
func (l *Log) Close() error {
	close(l.stop)
	l.syncer.Wait()
	err := l.file.Close()
	if l.created && l.size == 0 {
		err = errors.Join(err, os.Remove(l.file.Name()))
	}
	return l.explain(err)
}

func (l *Log) explain(err error) error {
	if fault := l.fault.Load(); err == nil && fault != nil {
		err = *fault
	}
	if err != nil {
		return fmt.Errorf("writing %s: %w", l.file.Name(), files.Cause(err))
	}
	return nil
}
