package agent

import (
	"context"
	"errors"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/dir"
	"github.com/bcdir/bcdir/agent/internal/decide/policy"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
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
		if outcome.Unconfirmed && t.allStarted.Load() {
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
		case errors.Is(err, errShed):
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
	for t.agent.starved.Load() > 0 && s.silent() && s.conn.Err() == nil {
		if err := pause(waiting, shedInterval); err != nil {
			return outcome, err
		}
	}
	release, err := t.lane.reserve(waiting, t.agent, size)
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
	ctx, done := s.carry(ctx, p)
	defer done()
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

// carry notes that a part is under way, until done. The context ends if it is shed.
// The connection's data is marked as background unless some of it has a deadline.
func (s *session) carry(ctx context.Context, p *part) (_ context.Context, done func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	note := func(change int) {
		s.parts.Lock()
		defer s.parts.Unlock()
		if s.parts.cancel[p] = cancel; change < 0 {
			delete(s.parts.cancel, p)
			cancel(nil)
		}
		if p.object.Deadline > 0 {
			s.parts.urgent += change
		}
		s.conn.Background(s.parts.urgent == 0)
	}
	note(1)
	return ctx, func() { note(-1) }
}

func (s *session) shed() {
	s.parts.Lock()
	defer s.parts.Unlock()
	for _, cancel := range s.parts.cancel {
		cancel(errShed)
	}
}
