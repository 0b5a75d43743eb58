package bridge

import (
	"sync"

	"github.com/bcdir/bcdir/agent/internal/edges/task"
)

// queue holds peers' messages until the broker has them. When it is full, the oldest gives way.
type queue struct {
	drops *tally
	ready chan struct{}

	mu      sync.Mutex
	waiting []message
	bytes   int
	taken   int // messages that have left waiting, and are not done
}

func newQueue(drops *tally) *queue { return &queue{drops: drops, ready: make(chan struct{}, 1)} }

func (q *queue) add(m message) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting, q.bytes = append(q.waiting, m), q.bytes+len(m.payload)
	for len(q.waiting) > maxHeld || q.bytes > maxHeldBytes {
		q.drops.add(queueFull, 1, q.pop().topic, nil)
	}
	task.Notify(q.ready)
}

// take returns the oldest message, or nil. The message counts as held until done is called.
func (q *queue) take() *message {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting) == 0 {
		return nil
	}
	q.taken++
	return new(q.pop())
}

func (q *queue) done() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.taken--
}

func (q *queue) held() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.waiting) + q.taken
}

func (q *queue) pop() message {
	m := q.waiting[0]
	q.waiting[0] = message{}
	q.waiting, q.bytes = q.waiting[1:], q.bytes-len(m.payload)
	return m
}
