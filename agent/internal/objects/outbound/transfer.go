package outbound

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/admit"
	"github.com/bcdir/bcdir/agent/internal/decide/dir"
	"github.com/bcdir/bcdir/agent/internal/decide/policy"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/edges/fault"
	"github.com/bcdir/bcdir/agent/internal/edges/room"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
	"github.com/bcdir/bcdir/agent/internal/peers/peer"
	"github.com/bcdir/bcdir/internal/text"
)

const (
	progressInterval = 100 * time.Millisecond
	// These bound the pause before a part goes again to a peer that had no room for it.
	leastBusyPause, mostBusyPause = 20 * time.Millisecond, 2 * time.Second
	// briefPart is the largest part that is left to finish when another wants its room. It leaves
	// in one go, so to withdraw it would save no air, and leave in doubt whether it was stored.
	briefPart = 4096
)

// Reasons to send an object or a part again.
var (
	errForgotten = errors.New("the peer lost the parts that it held")
	errCorrupt   = errors.New("the object does not match its checksum; did it change while it was being sent?")
	errEvicted   = errors.New("its memory was needed for another object")
)

// transfer is one object on its way out. It travels in parts of wire.MaxPart
// bytes, so that memory does not grow with its size and a lost connection costs
// only the parts under way. Its methods stand in the order that the object meets them.
type transfer struct {
	sender      *Sender
	class       class
	scheme      policy.Scheme
	object      wire.Object
	body        io.ReaderAt
	report      func(done int64)
	origin, due time.Duration
	hashed      bool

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
}

// sendTo sends the object to one peer, for as long as both contexts last.
func (t *transfer) sendTo(ctx, welcome context.Context, p *peer.Peer, q *queue) (Result, error) {
	ctx, cancel := task.Join(ctx, welcome)
	defer cancel(nil)
	if t.peer, t.queue, t.accounts = p, q, &q.bulk; t.object.Deadline > 0 {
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
	if t.object.Deadline > 0 && t.scheme.Kind == policy.BCDIR {
		if path, _ := t.peer.Current(); path == nil { // otherwise an object that is shed costs no hashing
			err = t.hash(waiting)
		}
		var path *peer.Path
		if err == nil {
			path, err = t.peer.Await(waiting, t.origin)
		}
		if err != nil {
			return stored, err
		}
		t.demote = make(chan struct{})
		e := &entry{Job: admit.Job{Due: t.due}, peer: t.peer, object: &t.object, progress: &t.progress, shed: shed, start: make(chan struct{}), demote: t.demote}
		schedule := &t.queue.schedule
		if path.Capacity().Shared {
			schedule = &t.sender.channel
		}
		schedule.add(e)
		defer schedule.remove(e)
		select {
		case <-e.start:
		case <-waiting.Done():
			return stored, context.Cause(waiting)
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

func (t *transfer) parts() int {
	return max(int((t.object.Total+wire.MaxPart-1)/wire.MaxPart), 1)
}

// window is how many parts to have under way.
func (t *transfer) window() int {
	path, _ := t.peer.Current()
	if path == nil {
		return leastParts
	}
	// The rate may double within a round trip, and the next part must be ready by then.
	link := path.Capacity().Link
	return min(leastParts+int(2*link.Goodput()/8*link.RTT.Seconds()/wire.MaxPart+0.5), mostParts)
}

// sendParts sends every part once, a window at a time.
func (t *transfer) sendParts(ctx, waiting context.Context) (wire.Result, error) {
	t.progress.Arrived.Store(0)
	t.progress.Dispatched.Store(0)
	if t.parts() == 1 && t.report == nil {
		t.allStarted.Store(true)
		res, err := t.sendPart(ctx, waiting, 0)
		return res, cmp.Or(err, t.verdict(res))
	}
	type answer struct {
		wire.Result
		err  error
		held int // parts that the peer had confirmed when this one started
	}
	answers := make(chan answer, mostParts)
	var senders sync.WaitGroup
	defer senders.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	waiting, stop := t.untilDue(ctx)
	defer stop()
	var tick <-chan time.Time
	if t.report != nil {
		tick = time.Tick(progressInterval)
	}
	for started, held := 0, 0; held < t.parts(); {
		for ; started < min(held+t.window(), t.parts()); started++ {
			offset, held := int64(started)*wire.MaxPart, held
			if started == t.parts()-1 {
				t.allStarted.Store(true)
			}
			senders.Go(func() {
				res, err := t.sendPart(ctx, waiting, offset)
				answers <- answer{res, err, held}
			})
		}
		select {
		case <-tick:
			t.report(min(t.progress.Arrived.Load(), t.object.Total))
		case a := <-answers:
			if a.err != nil || a.Code != wire.Held || a.Parts <= a.held {
				return a.Result, cmp.Or(a.err, t.verdict(a.Result))
			}
			held++
		}
	}
	return wire.Result{}, errForgotten
}

// sendPart tries until the peer has given a final answer on one part.
func (t *transfer) sendPart(ctx, waiting context.Context, offset int64) (wire.Result, error) {
	for backOff := leastBusyPause; ; {
		outcome, err := t.attempt(ctx, waiting, offset, backOff > leastBusyPause && t.object.Deadline == 0)
		t.sent.Add(int64(outcome.Sent))
		t.rounds.Add(int32(outcome.Rounds))
		if outcome.Unconfirmed && t.allStarted.Load() {
			t.unconfirmed.Store(true)
		}
		switch {
		case err != nil && ctx.Err() != nil:
			return wire.Result{}, context.Cause(ctx)
		case errors.Is(err, peer.ErrDisconnected), errors.Is(err, errEvicted):
		case err != nil:
			return wire.Result{}, err
		case outcome.Code == wire.Busy || outcome.Code == wire.Late && !t.object.Drops():
			_ = task.Pause(waiting, backOff) // the next attempt sees the end of waiting
			backOff = min(2*backOff, mostBusyPause)
		default:
			return outcome.Result, nil
		}
	}
}

// attempt waits for a path and for the part's memory, for as long as waiting lasts.
// Once under way, the part ends by the protocol's own rules or with ctx.
func (t *transfer) attempt(ctx, waiting context.Context, offset int64, wary bool) (outcome dir.Outcome, err error) {
	if err := context.Cause(waiting); err != nil {
		return outcome, err
	}
	path, err := t.peer.Await(waiting, t.origin)
	if err != nil {
		return outcome, err
	}
	if t.scheme.OneAtATime() {
		claim := &admit.Claim{Account: &t.queue.serial, Due: admit.Never}
		if err := t.sender.serial.Wait(waiting, claim); err != nil {
			return outcome, err
		}
		defer t.sender.serial.Release(claim)
	}
	claim := &admit.Claim{Account: &t.accounts.memory, Size: min(t.object.Total-offset, wire.MaxPart), Due: t.due}
	claim.Brief = claim.Size <= briefPart
	if err := t.class.memory.Wait(waiting, claim); err != nil {
		return outcome, err
	}
	defer t.class.memory.Release(claim)

	part := &peer.Attempt{Scheme: t.scheme, Progress: &t.progress, Demote: t.demote}
	part.Part = dir.Part{Object: t.object, Offset: offset, Origin: t.origin, Wary: wary, Data: t.sender.Buffers.Get(int(claim.Size))}
	defer t.sender.Buffers.Put(part.Data)
	if t.unconfirmed.Load() {
		part.Object.Flags |= wire.FlagRetry
	}
	if err := room.Fill(part.Data, t.body, offset); err != nil {
		return outcome, err
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	t.class.memory.Offer(claim, func() { cancel(errEvicted) })
	if outcome, err = path.Send(ctx, waiting, part); err == nil && (outcome.Code == wire.Held || outcome.Code == wire.Stored) {
		part.Report(len(part.Data), len(part.Data))
	} else {
		part.Report(0, 0)
	}
	return outcome, err
}

// verdict is the error, if any, that the answer to an object's last part stands for.
func (t *transfer) verdict(res wire.Result) error {
	switch res.Code {
	case wire.Stored:
		return nil
	case wire.Held:
		return errForgotten
	case wire.Late:
		return fault.ErrDeadline
	case wire.Corrupt:
		return errCorrupt
	case wire.TooLarge:
		return fmt.Errorf("%w by %s: %w: %s", fault.ErrRefused, t.peer.Name, fault.ErrTooLarge, text.Printable(res.Text))
	}
	return fmt.Errorf("%w by %s: %s", fault.ErrRefused, t.peer.Name, text.Printable(res.Text))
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
