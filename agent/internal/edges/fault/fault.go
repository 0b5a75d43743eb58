// Package fault has the errors that every layer shares, and a node's log and warnings.
package fault

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"
)

// Package agent exports these errors, and describes them.
var (
	ErrInvalid     = errors.New("invalid message")
	ErrUnknownPeer = errors.New("unknown peer")
	ErrTooLarge    = errors.New("object too large")
	ErrRefused     = errors.New("refused")
	ErrBusy        = errors.New("too many objects are waiting")
	ErrDeadline    = errors.New("deadline missed")
	ErrShed        = fmt.Errorf("%w: shed under overload", ErrDeadline)
	ErrClosed      = errors.New("agent stopped")
	ErrNoFollower  = fmt.Errorf("%w for want of a follower", ErrRefused)
	ErrNoTopics    = fmt.Errorf("%w by a release that has no topics", ErrRefused)
	ErrReplaced    = errors.New("replaced by a newer object")
)

// Log is a node's log, and the faults that it has now.
type Log struct {
	zerolog.Logger
	// Noisy is the log for what a stranger or a faulty peer can cause at will.
	Noisy zerolog.Logger

	mu       sync.Mutex
	sampled  zerolog.Logger
	warnings map[string]string // by subject
}

// NewLog is silent if out is nil.
func NewLog(out *zerolog.Logger) *Log {
	l := &Log{Logger: zerolog.Nop(), warnings: map[string]string{}}
	if out != nil {
		l.Logger = *out
	}
	l.Noisy = l.Sample(&zerolog.BurstSampler{Burst: 5, Period: time.Minute})
	l.sampled = l.Sample(&zerolog.BurstSampler{Burst: 20, Period: time.Minute})
	return l
}

// Set records what is wrong with a subject, or that nothing is. A fault is logged when it first appears.
func (l *Log) Set(subject string, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err == nil {
		delete(l.warnings, subject)
	} else if warning := subject + ": " + err.Error(); warning != l.warnings[subject] {
		l.warnings[subject] = warning
		l.sampled.Warn().Msg(warning)
	}
}

// Warnings is never nil.
func (l *Log) Warnings() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return append([]string{}, slices.Sorted(maps.Values(l.warnings))...)
}
