package trial

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/files"
	"github.com/bcdir/bcdir/agent/internal/syntax/units"
	"github.com/bcdir/bcdir/internal/disk"
)

const (
	// retryEvery is the pause after a boot trial could not write its log.
	retryEvery = 5 * time.Second
	// stuckAfter is how long the write of one line may take before that is a fault.
	stuckAfter = 5 * time.Second
)

// Boot is the trial that a config asks for. It goes into the next numbered log in
// its folder. The clock gives no name, since a board may boot in 1970. No log is
// removed: the trial stops when they fill the quota together.
type Boot struct {
	Plan   Plan
	Folder *disk.Folder
	Quota  int64

	mu      sync.Mutex
	fault   error
	writing time.Time // since when; zero between lines
}

// Err says why the trial is not being recorded now, or why it failed.
func (b *Boot) Err() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case !b.writing.IsZero() && time.Since(b.writing) > stuckAfter:
		return fmt.Errorf("the config's trial is held up, because the disk of %s does not answer", b.Folder.Path())
	case b.fault != nil:
		return fmt.Errorf("the config's trial is not running: %w", b.fault)
	}
	return nil
}

func (b *Boot) set(fault error, writing time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.fault, b.writing = fault, writing
}

// Run returns when the trial has ended or s is closed. While the log cannot be
// written it keeps trying, and the trial then starts afresh in a new log.
func (b *Boot) Run(s *Service) error {
	for {
		trialErr, logErr := b.attempt(s)
		if logErr == nil {
			b.set(trialErr, time.Time{})
			return trialErr
		}
		if b.set(logErr, time.Time{}); !sleep(s.ctx, time.Now().Add(retryEvery)) {
			return agent.ErrClosed
		}
	}
}

// attempt waits for a peer that is not yet known, as an enrolled one is not until it comes into range.
func (b *Boot) attempt(s *Service) (trialErr, logErr error) {
	for {
		if _, err := b.Folder.Open(); err != nil {
			return nil, err
		}
		if s.knows(b.Plan.To) {
			break
		}
		if b.set(nil, time.Time{}); !sleep(s.ctx, time.Now().Add(time.Second)) {
			return agent.ErrClosed, nil
		}
	}
	path, room, err := b.nextLog()
	if err != nil {
		return nil, err
	}
	log, err := Create(path)
	if err != nil {
		return nil, err
	}
	trialErr = s.Run(context.Background(), b.Plan, func(line Line) error {
		b.set(nil, time.Now())
		if logErr = b.full(); log.size < room {
			logErr = log.Write(line)
		}
		b.set(logErr, time.Time{})
		return logErr
	})
	if err := log.Close(); logErr == nil {
		return errors.Join(trialErr, err), nil
	}
	return trialErr, logErr
}

// nextLog also returns what is left of the quota.
func (b *Boot) nextLog() (path string, room int64, err error) {
	dir := b.Folder.Path()
	entries, err := os.ReadDir(dir)
	if err != nil {
		return "", 0, fmt.Errorf("%s: %w", dir, files.Cause(err))
	}
	last, room := 0, b.Quota
	for _, entry := range entries {
		var n int
		if _, err := fmt.Sscanf(entry.Name(), "trial-%d.jsonl", &n); err != nil {
			continue
		}
		if info, err := entry.Info(); err == nil {
			last, room = max(last, n), room-info.Size()
		}
	}
	if room <= 0 {
		return "", 0, b.full()
	}
	return filepath.Join(dir, fmt.Sprintf("trial-%04d.jsonl", last+1)), room, nil
}

func (b *Boot) full() error {
	return fmt.Errorf("the logs in %s fill trial.quota, %s; move them away", b.Folder.Path(), units.FormatSize(b.Quota))
}
