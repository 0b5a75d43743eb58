package bridge

import (
	"context"
	"errors"
	"fmt"
	"net/http/httptrace"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
	"github.com/bcdir/bcdir/agent/internal/services/control"
)

// waitWarningInterval is the least time between two warnings that messages wait.
const waitWarningInterval = time.Minute

// forwarder hands the broker's messages to the agent, and acts on what becomes of them.
type forwarder struct {
	agent *control.Publisher
	to    string
	log   zerolog.Logger
	wake  chan struct{}

	mu        sync.Mutex
	backlog   backlog
	forwarded uint64
	warnedAt  time.Time
}

func newForwarder(c Config, drops *tally) *forwarder {
	return &forwarder{
		agent: control.NewPublisher(c.Agent), to: c.To, log: c.Log, wake: make(chan struct{}, 1),
		backlog: backlog{drops: drops, deadline: c.Deadline, topics: map[string]*topicState{}},
	}
}

// add never waits for the agent.
func (f *forwarder) add(m message) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.backlog.add(m, time.Now())
	task.Notify(f.wake)
}

func (f *forwarder) held() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return len(f.backlog.entries)
}

// run posts one message at a time, which gives each its place in its topic's order, and awaits their results together.
func (f *forwarder) run(ctx context.Context) {
	var results sync.WaitGroup
	defer f.agent.Close()
	defer results.Wait()
	for ctx.Err() == nil {
		f.mu.Lock()
		e, waiting := f.backlog.next(time.Now()), len(f.backlog.entries) > f.backlog.posted
		f.mu.Unlock()
		if e != nil {
			wait := f.post(ctx, e)
			results.Go(wait)
			continue
		}
		var review <-chan time.Time
		if waiting {
			review = time.After(retryInterval / 2)
		}
		select {
		case <-ctx.Done():
		case <-f.wake:
		case <-review:
		}
	}
}

// post returns what waits for the entry's result. A refusal is settled before it returns, so that no later entry passes this one.
func (f *forwarder) post(ctx context.Context, e *entry) (wait func()) {
	q := control.Request{To: f.to, Topic: e.topic, Ordered: true, Bridged: true}
	if !e.due.IsZero() {
		q.Deadline = fmt.Sprintf("%dms", max(time.Until(e.due).Round(time.Millisecond).Milliseconds(), 1))
	}
	var written atomic.Bool
	trace := &httptrace.ClientTrace{WroteRequest: func(w httptrace.WroteRequestInfo) { written.Store(w.Err == nil) }}
	result, err := f.agent.Post(httptrace.WithClientTrace(ctx, trace), q, e.payload)
	if err != nil {
		// An agent that got the whole request and gave no reason may have sent the object before it died.
		f.settle(ctx, e, control.Result{Unconfirmed: written.Load() && control.NewFault(err).Code == "failed"}, err)
		return func() {}
	}
	return func() {
		r, err := result()
		f.settle(ctx, e, r, err)
	}
}

func (f *forwarder) settle(ctx context.Context, e *entry, r control.Result, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	defer task.Notify(f.wake)
	switch now := time.Now(); {
	case r.Delivered:
		f.forwarded++
		f.backlog.arrive(e)
	case ctx.Err() != nil: // Run counts what is left.
	case slices.ContainsFunc(r.Peers, func(p control.PeerResult) bool { return p.Delivered }):
		f.backlog.drops.add(somePeers, 1, e.topic, err)
		f.backlog.arrive(e)
	case errors.Is(err, agent.ErrDeadline):
		f.backlog.drop(e, expired, err)
	case errors.Is(err, agent.ErrReplaced):
		f.backlog.drop(e, overtaken, err)
	case r.Unconfirmed:
		f.backlog.drop(e, peerUnconfirmed, err)
	case errors.Is(err, agent.ErrTooLarge), errors.Is(err, agent.ErrInvalid):
		f.backlog.drop(e, unfit, err)
	case errors.Is(err, agent.ErrRefused) && !errors.Is(err, agent.ErrNoFollower):
		f.backlog.drop(e, peerRefused, err)
	default:
		f.backlog.giveBack(e, now, err)
		if now.Sub(f.warnedAt) < waitWarningInterval {
			return
		}
		if f.warnedAt = now; errors.Is(err, agent.ErrNoFollower) {
			err = errors.New("no bridge there accepts the topic; start bcdir-mqtt at the peer, or widen its --accept")
		}
		f.log.Warn().Err(err).Str("to", f.to).Str("topic", e.topic).Int("held", len(f.backlog.entries)).Msg("messages wait, because they cannot be forwarded yet")
	}
}
