// Package room lets goroutines share an admit.Budget, and reuses the buffers that it pays for.
package room

import (
	"context"
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/admit"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
)

// recheck is how often waiting claims look for peers that have fallen silent and deadlines that have passed.
const recheck = 50 * time.Millisecond

// Room is a budget that is safe for concurrent use. A claim's Notify runs under
// its lock, so it must neither block nor call the Room.
type Room struct {
	now func() time.Duration

	mu      sync.Mutex
	budget  admit.Budget
	changed []*admit.Claim
	timer   *time.Timer // set while claims wait
}

// New takes the clock by which claims are due, the limits for all peers together, and those for each.
func New(now func() time.Duration, node, peer admit.Limits) *Room {
	return &Room{now: now, budget: admit.Budget{Node: node, Peer: peer}}
}

// Take grants a claim now or not at all. Its Notify runs if it is later evicted.
func (r *Room) Take(c *admit.Claim) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.notify(r.budget.Take(r.now(), c, r.changed))
	return c.Held()
}

// Resize is admit.Budget.Resize.
func (r *Room) Resize(c *admit.Claim, size int64, due time.Duration) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	changed, granted := r.budget.Resize(r.now(), c, size, due, r.changed)
	r.notify(changed)
	return granted
}

// Wait grants a claim in its turn, unless ctx ends first. It replaces the claim's Notify.
func (r *Room) Wait(ctx context.Context, c *admit.Claim) error {
	granted := make(chan struct{}, 1)
	c.Notify = func() { task.Notify(granted) }
	r.mu.Lock()
	r.budget.Queue(c)
	r.serve()
	r.mu.Unlock()
	select {
	case <-granted:
		return nil
	case <-ctx.Done():
		r.Release(c)
		return context.Cause(ctx)
	}
}

// Offer lets a claim be evicted, and has evicted run if it is. With nil it may no
// longer be. Offer reports whether the claim is still held.
func (r *Room) Offer(c *admit.Claim, evicted func()) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	c.Yields, c.Notify = evicted != nil, evicted
	held := c.Held()
	r.serve()
	return held
}

// Release ends a claim. It is harmless to repeat.
func (r *Room) Release(c *admit.Claim) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.budget.Release(c)
	r.serve()
}

func (r *Room) serve() {
	r.notify(r.budget.Serve(r.now(), r.changed))
	if r.budget.Waiting() && r.timer == nil {
		r.timer = time.AfterFunc(recheck, func() {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.timer = nil
			r.serve()
		})
	}
}

func (r *Room) notify(changed []*admit.Claim) {
	for _, c := range changed {
		c.Notify()
	}
	clear(changed)
	r.changed = changed[:0]
}
