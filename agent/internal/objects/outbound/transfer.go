package outbound

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/admit"
	"github.com/bcdir/bcdir/agent/internal/decide/policy"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/edges/fault"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
	"github.com/bcdir/bcdir/agent/internal/peers/peer"
	"github.com/bcdir/bcdir/internal/text"
	"github.com/bcdir/bcdir/internal/variant"
)

// transfer is one object on its way out. It travels in parts of wire.MaxPart
// bytes, so that memory does not grow with its size and a lost connection costs
// only the parts under way. Its methods stand in the order that the object meets
// them, and those for its parts are in parts.go.
type transfer struct {
	sender               *Sender
	class                class
	scheme               policy.Scheme
	object               wire.Object
	body                 io.ReaderAt
	report               func(done int64)
	origin, due          time.Duration
	hashed, allowMetered bool
	broadcast            *broadcast // nil unless it shares one with others

	// These are set for each peer that the object is sent to.
	peer     *peer.Peer
	queue    *queue
	accounts *accounts
	demote   chan struct{}

	progress peer.Progress
	sent     atomic.Int64
	rounds   atomic.Int32
	// allStarted is set once the last part has started. From then on any part may complete the object.
	allStarted atomic.Bool
	// unconfirmed is set once an attempt ends that may have stored the object.
	unconfirmed atomic.Bool
	// joined is set once a part has arrived by broadcast.
	joined atomic.Bool
}

// bulk reports whether the object has nothing that lets it use a metered path.
func (t *transfer) bulk() bool { return t.object.Deadline == 0 && !t.allowMetered }

// sendTo sends the object to one peer, for as long as both contexts last.
func (t *transfer) sendTo(ctx, welcome context.Context, p *peer.Peer, q *queue) (Result, error) {
	ctx, cancel := task.Join(ctx, welcome)
	defer cancel(nil)
	if t.peer, t.queue, t.accounts = p, q, &q.bulk; !t.bulk() {
		t.accounts = &q.urgent
	}
	place, err := t.enqueue(ctx, &q.objects, p.Name, cancel)
	if err != nil {
		return t.conclude(wire.Result{}, err)
	}
	defer t.sender.objects.Release(place)
	p.Sending.Add(1)
	defer p.Sending.Add(-1)
	return t.conclude(t.deliver(ctx, cancel))
}

// enqueue takes a place among the objects for one peer. A place that is claimed by a
// deadline is given up to an earlier one, and its object is then shed. So an object that
// is wanted even late claims by its deadline only if it must.
func (t *transfer) enqueue(ctx context.Context, account *admit.Account, to string, shed context.CancelCauseFunc) (*admit.Claim, error) {
	if err := context.Cause(ctx); err != nil { // what is withdrawn already must not cost another its place
		return nil, err
	}
	place := &admit.Claim{Account: account, Due: admit.Never}
	if !t.object.Drops() && t.sender.objects.Take(place) {
		return place, nil
	}
	place.Due, place.Yields, place.Notify = t.due, true, func() {
		shed(fmt.Errorf("%w: over %d objects wait for %s, and one with an earlier deadline needed its place", fault.ErrShed, MaxSending, to))
	}
	if t.due == admit.Never || !t.sender.objects.Take(place) {
		return nil, fmt.Errorf("%w for %s: the limit is %d", fault.ErrBusy, to, MaxSending)
	}
	return place, nil
}

// deliver waits until the object is admitted, and sends it until the peer has given a final answer.
func (t *transfer) deliver(ctx context.Context, shed context.CancelCauseFunc) (stored wire.Result, err error) {
	waiting, cancel := t.untilDue(ctx)
	defer cancel()
	t.progress.Dispatched.Store(0)
	// The other schemes are there to be compared with, so they stay as they were published.
	if t.object.Deadline > 0 && t.scheme.Kind == policy.BCDIR && t.broadcast == nil && !t.sender.Change.Has(variant.NoAdmission) {
		if bond, _ := t.peer.Current(); bond == nil { // otherwise an object that is shed costs no hashing
			err = t.hash(waiting)
		}
		var bond *peer.Bond
		if err == nil {
			bond, err = t.peer.Await(waiting, t.origin, false)
		}
		if err != nil {
			return stored, err
		}
		schedule := &t.queue.schedule
		if bond.Capacity(t.object.Deadline).Shared {
			schedule = &t.sender.channel
		}
		leave, err := t.awaitAir(waiting, schedule, &entry{peer: t.peer, to: t.peer.Name, shed: shed})
		defer leave()
		if err != nil {
			return stored, err
		}
	}
	if err := t.hash(waiting); err != nil {
		return stored, err
	}
	if t.parts() > 1 {
		// An earlier deadline may go ahead beside this object, which then loses only its memory.
		claim := &admit.Claim{Account: &t.accounts.large, Due: t.due}
		if err := t.class.large.Wait(waiting, claim); err != nil {
			return stored, err
		}
		defer t.class.large.Release(claim)
		t.class.large.Offer(claim, func() {})
	}
	for corrupt, backOff := false, leastBusyPause; ; backOff = min(2*backOff, time.Minute) {
		stored, err = t.sendParts(ctx, waiting)
		if errors.Is(err, errCorrupt) && !corrupt {
			corrupt = true
		} else if !errors.Is(err, errForgotten) {
			return stored, err
		}
		if err := task.Pause(waiting, backOff); err != nil { // a peer that always forgets must not fill the air
			return stored, err
		}
	}
}

// awaitAir puts the object in a schedule as e, and waits until it may start. It stays there until leave is called.
func (t *transfer) awaitAir(waiting context.Context, s *schedule, e *entry) (leave func(), err error) {
	t.demote = make(chan struct{})
	e.Due, e.object, e.progress, e.start, e.demote = t.due, &t.object, &t.progress, make(chan struct{}), t.demote
	s.add(e)
	select {
	case <-e.start:
	case <-waiting.Done():
		err = context.Cause(waiting)
	}
	return func() { s.remove(e) }, err
}

// untilDue returns a context that also ends when the object is dropped as late.
func (t *transfer) untilDue(ctx context.Context) (context.Context, context.CancelFunc) {
	if !t.object.Drops() {
		return ctx, func() {}
	}
	return context.WithTimeoutCause(ctx, t.due-t.sender.Tasks.Now(), fault.ErrDeadline)
}

func (t *transfer) hash(ctx context.Context) (err error) {
	if !t.hashed {
		t.object.SHA256, err = t.sender.Buffers.Checksum(ctx, t.body, t.object.Total)
		t.hashed = err == nil
	}
	return err
}

// conclude counts the object's fate in the peer's status, and words it for the caller.
func (t *transfer) conclude(stored wire.Result, err error) (Result, error) {
	p := t.peer
	result := Result{
		To: p.Name, SHA256: t.object.SHA256, Scheme: t.scheme.String(), Unconfirmed: err != nil && t.unconfirmed.Load(),
		SentBytes: t.sent.Load(), RepairRounds: int(t.rounds.Load()),
	}
	if action := t.progress.Action.Load(); action != nil {
		result.Action = *action
	}
	switch {
	case err == nil:
		result.Delivered, result.Delay, result.Name = true, stored.Delay, cmp.Or(text.Printable(stored.Text), t.object.Name)
		if result.OnTime = t.object.Deadline == 0 || stored.Delay <= t.object.Deadline; !result.OnTime {
			p.Missed.Add(1)
		}
		p.Delivered.Add(1)
	case errors.Is(err, fault.ErrShed), errors.Is(err, fault.ErrBusy) && t.object.Deadline > 0:
		p.Missed.Add(1)
		p.Shed.Add(1)
	case errors.Is(err, fault.ErrDeadline):
		err = fmt.Errorf("%w: %s did not confirm %q within %v", fault.ErrDeadline, p.Name, t.object.Name, t.object.Deadline)
		p.Missed.Add(1)
	}
	t.sender.Log.Debug().Str("peer", p.Name).Str("name", t.object.Name).Bool("on_time", result.OnTime).Dur("delay_ms", result.Delay).Err(err).Msg("sent")
	return result, err
}
