package outbound

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/admit"
	"github.com/bcdir/bcdir/agent/internal/decide/dir"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/edges/fault"
	"github.com/bcdir/bcdir/agent/internal/edges/room"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
	"github.com/bcdir/bcdir/agent/internal/peers/peer"
	"github.com/bcdir/bcdir/internal/text"
)

const (
	// These bound how many parts of one object are under way at once. The least keep
	// the link busy while one is stored and confirmed, and a long, fast link needs more.
	leastParts, mostParts = 2, 8
	progressInterval      = 100 * time.Millisecond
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
	errEvicted   = errors.New("the part's memory was needed for another object")
	errRekeyed   = errors.New("a peer that had its key is no longer trusted")
	errSpoiled   = errors.New("what came by multicast does not match its checksum")
)

func (t *transfer) parts() int {
	return max(int((t.object.Total+wire.MaxPart-1)/wire.MaxPart), 1)
}

func (t *transfer) partSize(offset int64) int64 { return min(t.object.Total-offset, wire.MaxPart) }

// window is how many parts to have under way.
func (t *transfer) window() int {
	bond, _ := t.peer.Current()
	if bond == nil {
		return leastParts
	}
	// The rate may double within a round trip, and the next part must be ready by then.
	link := bond.Capacity(admit.Never).Link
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
		case errors.Is(err, peer.ErrDisconnected), errors.Is(err, errEvicted), errors.Is(err, errRekeyed), errors.Is(err, errSpoiled):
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
	bulk := t.bulk() || !t.allowMetered && !t.object.Drops() && t.sender.Tasks.Now() > t.due
	bond, err := t.peer.Await(waiting, t.origin, bulk)
	if err != nil {
		return outcome, err
	}
	// While only metered paths answer, the part before this one may be waiting for a free path.
	if t.scheme.OneAtATime() && (bulk || !t.peer.SilentForBulk() || t.peer.Silent()) {
		claim := &admit.Claim{Account: &t.queue.serial, Due: admit.Never}
		if err := t.sender.serial.Wait(waiting, claim); err != nil {
			return outcome, err
		}
		defer t.sender.serial.Release(claim)
	}
	claim := &admit.Claim{Account: &t.accounts.memory, Size: t.partSize(offset), Due: t.due}
	claim.Brief = claim.Size <= briefPart
	shared, drop := t.broadcast.hold(t.peer, offset)
	if shared != nil {
		defer drop()
		claim.Size = 0 // it counts among the peer's parts, but the broadcast pays for its memory
	}
	if err := t.class.memory.Wait(waiting, claim); err != nil {
		return outcome, err
	}
	defer t.class.memory.Release(claim)

	part := &peer.Attempt{Scheme: t.scheme, Progress: &t.progress, Demote: t.demote}
	part.Part = dir.Part{Object: t.object, Offset: offset, Origin: t.origin, Wary: wary, AllowMetered: t.allowMetered}
	if t.unconfirmed.Load() {
		part.Object.Flags |= wire.FlagRetry
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	if shared != nil {
		if err := shared.await(waiting); err != nil {
			return outcome, err
		}
		part.Data, part.Shared = shared.data, shared.shared
		defer context.AfterFunc(shared, func() { cancel(context.Cause(shared)) })()
	} else {
		part.Data = t.sender.Buffers.Get(int(claim.Size))
		defer t.sender.Buffers.Put(part.Data)
		if err := room.Fill(part.Data, t.body, offset); err != nil {
			return outcome, err
		}
		t.class.memory.Offer(claim, func() { cancel(errEvicted) })
	}
	if outcome, err = bond.Send(ctx, waiting, part); err == nil && (outcome.Code == wire.Held || outcome.Code == wire.Stored) {
		part.Report(len(part.Data), len(part.Data))
	} else {
		part.Report(0, 0)
	}
	if part.Joined {
		if outcome.Sent += part.Shared.BytesEach(); err == nil && outcome.Code == wire.Corrupt {
			return outcome, errSpoiled // the peer is now left to unicast
		}
		if outcome.Reception.Heard > 0 {
			t.joined.Store(true)
		}
	}
	return outcome, err
}

// verdict is the error, if any, that the answer to an object's last part stands for.
func (t *transfer) verdict(res wire.Result) error {
	if err := t.topicVerdict(res); err != nil {
		return err
	}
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
