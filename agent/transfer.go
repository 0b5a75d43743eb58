package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/policy"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/internal/text"
)

const progressInterval = 100 * time.Millisecond

// Reasons to send an object again from its start.
var (
	errForgotten = errors.New("the peer lost the parts that it held")
	errCorrupt   = errors.New("the object does not match its checksum; did it change while it was being sent?")
)

// transfer is one object on its way out. An object travels in parts of
// wire.MaxMessage bytes, each a message of its own, so that memory does not grow
// with its size and a lost connection costs only the parts in flight.
type transfer struct {
	agent    *Agent
	peer     *peer
	lane     *lane
	scheme   policy.Scheme
	object   wire.Object
	body     Body
	origin   time.Duration
	progress func(done int64)

	arrived atomic.Int64 // bytes, as far as is known
	sent    atomic.Int64
	rounds  atomic.Int32
	action  atomic.Pointer[string]
	// allStarted is set once the last part has started. From then on any part may complete the object.
	allStarted atomic.Bool
	// unconfirmed is set once an attempt ends that may have stored the object.
	unconfirmed atomic.Bool
}

func (t *transfer) parts() int {
	return max(int((t.object.Total+wire.MaxMessage-1)/wire.MaxMessage), 1)
}

// untilDue returns a context that also ends when the object is dropped as late.
func (t *transfer) untilDue(ctx context.Context) (context.Context, context.CancelFunc) {
	if !t.object.Drops() {
		return context.WithCancel(ctx)
	}
	return context.WithTimeoutCause(ctx, t.origin+t.object.Deadline-t.agent.now(), ErrDeadline)
}

func (t *transfer) run(ctx context.Context) (Result, error) {
	stored, err := t.deliver(ctx)
	result := Result{
		To: t.peer.name, SHA256: t.object.SHA256, Scheme: t.scheme.String(),
		SentBytes: t.sent.Load(), RepairRounds: int(t.rounds.Load()),
	}
	if action := t.action.Load(); action != nil {
		result.Action = *action
	}
	if err != nil {
		result.Unconfirmed = t.unconfirmed.Load()
		return result, err
	}
	result.Delivered, result.Delay = true, stored.Delay
	result.OnTime = t.object.Deadline == 0 || stored.Delay <= t.object.Deadline
	result.Name = cmp.Or(text.Printable(stored.Text), t.object.Name)
	return result, nil
}

func (t *transfer) deliver(ctx context.Context) (stored wire.Result, err error) {
	waiting, cancel := t.untilDue(ctx)
	defer cancel()
	if t.object.SHA256, err = checksum(waiting, t.body, t.object.Total); err != nil {
		return stored, err
	}
	if t.parts() > 1 {
		if t.lane.large.Acquire(waiting, 1) != nil {
			return stored, context.Cause(waiting)
		}
		defer t.lane.large.Release(1)
	}
	for corrupt, backOff := false, leastBusyPause; ; backOff = min(2*backOff, time.Minute) {
		stored, err = t.sendParts(ctx)
		if errors.Is(err, errCorrupt) && !corrupt {
			corrupt = true
		} else if !errors.Is(err, errForgotten) {
			return stored, err
		}
		if err := pause(waiting, backOff); err != nil { // a peer that always forgets must not fill the air
			return stored, err
		}
	}
}

// sendParts sends every part once, partWindow at a time.
func (t *transfer) sendParts(ctx context.Context) (wire.Result, error) {
	type answer struct {
		wire.Result
		err  error
		held int // parts that the peer had confirmed when this one started
	}
	answers := make(chan answer, partWindow)
	var senders sync.WaitGroup
	defer senders.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	var tick <-chan time.Time
	if t.progress != nil {
		tick = time.Tick(progressInterval)
	}
	t.arrived.Store(0)
	for started, held := 0, 0; held < t.parts(); {
		for ; started < min(held+partWindow, t.parts()); started++ {
			index, held := started, held
			if index == t.parts()-1 {
				t.allStarted.Store(true)
			}
			senders.Go(func() {
				res, err := t.sendPart(ctx, index)
				answers <- answer{res, err, held}
			})
		}
		select {
		case <-tick:
			t.progress(min(t.arrived.Load(), t.object.Total))
		case a := <-answers:
			if a.err != nil || a.Code != wire.Held {
				return a.Result, cmp.Or(a.err, t.verdict(a.Result))
			}
			if a.Parts <= a.held {
				return a.Result, errForgotten
			}
			held++
		}
	}
	return wire.Result{}, errForgotten
}

// verdict is the error, if any, that a final answer stands for.
func (t *transfer) verdict(res wire.Result) error {
	switch res.Code {
	case wire.Stored:
		return nil
	case wire.Late:
		return ErrDeadline
	case wire.Corrupt:
		return errCorrupt
	case wire.TooLarge:
		return fmt.Errorf("%w by %s: %w: %s", ErrRefused, t.peer.name, ErrTooLarge, text.Printable(res.Text))
	}
	return fmt.Errorf("%w by %s: %s", ErrRefused, t.peer.name, text.Printable(res.Text))
}
