// Package task gives a node its clock, and goroutines that end when it stops.
package task

import (
	"context"
	"sync"
	"time"
)

// Group is a node's goroutines. It is also the context that ends when they are to stop.
type Group struct {
	context.Context
	epoch   time.Time
	cancel  context.CancelCauseFunc
	mu      sync.Mutex
	running sync.WaitGroup
}

// NewGroup starts the clock.
func NewGroup() *Group {
	g := &Group{epoch: time.Now()}
	g.Context, g.cancel = context.WithCancelCause(context.Background())
	return g
}

// Now is the time since the start. It is monotonic, so the wall clock may jump.
func (g *Group) Now() time.Duration { return time.Since(g.epoch) }

// Go runs f on a goroutine that Stop waits for, unless Stop has begun.
func (g *Group) Go(f func()) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.Err() != nil {
		go f()
	} else {
		g.running.Go(f)
	}
}

// Every runs f after each interval, until the group stops.
func (g *Group) Every(interval time.Duration, f func()) {
	g.Go(func() {
		for Pause(g, interval) == nil {
			f()
		}
	})
}

// Stop ends the context with cause, and waits for the goroutines.
func (g *Group) Stop(cause error) {
	g.mu.Lock()
	g.cancel(cause)
	g.mu.Unlock()
	g.running.Wait()
}

// Pause waits for d, unless ctx ends first.
func Pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// Notify leaves a signal in a channel that has room for one.
func Notify(signal chan<- struct{}) {
	select {
	case signal <- struct{}{}:
	default:
	}
}

// Join returns a context that ends with the cause of whichever of the two ends first.
func Join(ctx, other context.Context) (context.Context, context.CancelCauseFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	if other.Err() != nil {
		cancel(context.Cause(other))
	}
	stop := context.AfterFunc(other, func() { cancel(context.Cause(other)) })
	return ctx, func(cause error) {
		stop()
		cancel(cause)
	}
}
