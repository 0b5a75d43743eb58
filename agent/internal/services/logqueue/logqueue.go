// Package logqueue stands between a program and its standard error, so that a
// reader who stops reading cannot stop the program.
package logqueue

import (
	"bytes"
	"fmt"
	"io"
	"sync"
	"time"
)

const (
	// maxBytes bounds the lines that wait. It is some two thousand of them.
	maxBytes = 256 << 10
	// patience is how long a write may take before the log counts as stuck, and how long Flush waits.
	patience = 2 * time.Second
)

// Queue is an io.Writer that never waits. Each Write is one line. A line that
// finds the queue full, or that the destination refuses, is dropped and counted.
type Queue struct {
	out    io.Writer
	notice func(dropped uint64) []byte

	mu               sync.Mutex
	lines            [][]byte
	size             int
	dropped, noticed uint64
	writingSince     time.Time     // zero between writes
	failure          error         // of the last write
	drained          chan struct{} // nil unless a goroutine is writing
}

// New returns a queue in front of out. Once out takes lines again, it is given
// the line that notice makes for those that were dropped.
func New(out io.Writer, notice func(dropped uint64) []byte) *Queue {
	return &Queue{out: out, notice: notice}
}

func (q *Queue) Write(line []byte) (int, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.size+len(line) > maxBytes {
		q.dropped++
		return len(line), nil
	}
	q.lines, q.size = append(q.lines, bytes.Clone(line)), q.size+len(line)
	q.wake()
	return len(line), nil
}

func (q *Queue) wake() {
	if q.drained == nil {
		q.drained = make(chan struct{})
		go q.drain()
	}
}

func (q *Queue) drain() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.lines) == 0 { // Err has asked for another try
		q.sendNotice()
	}
	for len(q.lines) > 0 {
		line := q.lines[0]
		q.lines[0], q.lines, q.size = nil, q.lines[1:], q.size-len(line)
		if !q.send(line) {
			q.dropped++
		} else if len(q.lines) == 0 {
			q.sendNotice()
		}
	}
	close(q.drained)
	q.drained = nil
}

func (q *Queue) sendNotice() {
	if dropped := q.dropped; dropped > q.noticed && q.send(q.notice(dropped-q.noticed)) {
		q.noticed = dropped
	}
}

// send releases the lock while it writes.
func (q *Queue) send(line []byte) (ok bool) {
	q.writingSince = time.Now()
	q.mu.Unlock()
	_, err := q.out.Write(line)
	q.mu.Lock()
	q.writingSince, q.failure = time.Time{}, err
	return err == nil
}

// Dropped counts the lines that were lost.
func (q *Queue) Dropped() uint64 {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.dropped
}

// Err says why lines do not reach the destination now. After a failed write it has
// the notice tried, without waiting, so that the fault ends even if no line follows.
func (q *Queue) Err() error {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch {
	case q.stuck():
		return fmt.Errorf("the log is blocked, so lines are dropped once %d KiB wait; check the program that reads the agent's stderr", maxBytes>>10)
	case q.failure != nil:
		q.wake()
		return fmt.Errorf("the log cannot be written, so its lines are dropped: %w", q.failure)
	}
	return nil
}

func (q *Queue) stuck() bool {
	return !q.writingSince.IsZero() && time.Since(q.writingSince) >= patience
}

// Flush waits up to 2 s for the queue to empty, unless the log is already stuck.
func (q *Queue) Flush() {
	q.mu.Lock()
	drained, stuck := q.drained, q.stuck()
	q.mu.Unlock()
	if drained != nil && !stuck {
		select {
		case <-drained:
		case <-time.After(patience):
		}
	}
}
