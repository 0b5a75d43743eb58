package agent

import (
	"context"
	"errors"
	"time"

	"github.com/bcdir/bcdir/agent/internal/dir"
	"github.com/bcdir/bcdir/agent/internal/policy"
	"github.com/bcdir/bcdir/agent/internal/wire"
)

const (
	leastBusyPause = 20 * time.Millisecond
	mostBusyPause  = 2 * time.Second
)

var errDisconnected = errors.New("the connection ended")

// part is one attempt to send one message of a transfer.
type part struct {
	*transfer
	message dir.Message
	counted int64 // this attempt's share of the transfer's progress
}

// arrive records that n of the part's bytes have arrived.
func (p *part) arrive(n int) {
	p.arrived.Add(int64(n) - p.counted)
	p.counted = int64(n)
}

// sendPart tries until the peer has given a final answer on one part.
func (t *transfer) sendPart(ctx context.Context, index int) (wire.Result, error) {
	waiting, cancel := t.untilDue(ctx)
	defer cancel()
	for backOff := leastBusyPause; ; {
		s, err := t.peer.await(waiting, t.origin)
		if err != nil {
			return wire.Result{}, err
		}
		outcome, err := t.attempt(ctx, waiting, s, int64(index)*wire.MaxMessage)
		t.sent.Add(int64(outcome.Sent))
		t.rounds.Add(int32(outcome.Rounds))
		if outcome.Unconfirmed && index >= t.parts()-partWindow {
			t.unconfirmed.Store(true)
		}
		switch {
		case err != nil && ctx.Err() != nil:
			return wire.Result{}, context.Cause(ctx)
		case errors.Is(err, errDisconnected):
			select {
			case <-s.ended:
			case <-waiting.Done():
				return wire.Result{}, context.Cause(waiting)
			}
		case err != nil:
			return wire.Result{}, err
		case outcome.Code == wire.Busy || outcome.Code == wire.Late && !t.object.Drops():
			if err := pause(waiting, backOff); err != nil {
				return wire.Result{}, err
			}
			backOff = min(2*backOff, mostBusyPause)
		default:
			return outcome.Result, nil
		}
	}
}

// attempt waits for the part's turn and its memory, for as long as waiting
// lasts. Once under way, it ends by the protocol's own rules or with ctx.
func (t *transfer) attempt(ctx, waiting context.Context, s *session, offset int64) (outcome dir.Outcome, err error) {
	if t.scheme.OneAtATime() {
		if t.peer.turn.Acquire(waiting, 1) != nil {
			return outcome, context.Cause(waiting)
		}
		defer t.peer.turn.Release(1)
	}
	size := min(t.object.Total-offset, wire.MaxMessage)
	release, err := t.lane.reserve(waiting, size)
	if err != nil {
		return outcome, err
	}
	defer release()

	p := &part{transfer: t, message: dir.Message{Object: t.object, Offset: offset, Origin: t.origin, Data: make([]byte, size)}}
	if t.unconfirmed.Load() {
		p.message.Object.Flags |= wire.FlagRetry
	}
	if err := readAt(t.body, p.message.Data, offset); err != nil {
		return outcome, err
	}
	defer s.prioritise(t.object.Deadline > 0)()
	if t.scheme.Kind == policy.Stream {
		outcome, err = s.sendStream(ctx, waiting, p)
	} else {
		outcome, err = s.sendCoded(ctx, p)
	}
	if err == nil && (outcome.Code == wire.Held || outcome.Code == wire.Stored) {
		p.arrive(int(size))
	} else {
		p.arrive(0)
	}
	return outcome, err
}
