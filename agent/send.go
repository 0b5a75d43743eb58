package agent

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"

	"github.com/bcdir/bcdir/agent/internal/decide/policy"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/edges/inbox"
)

// maxSending bounds the objects that wait for, or travel to, one peer.
const maxSending = 1024

// CheckScheme reports whether text names a scheme: bcdir, paper, fec-only,
// dir-only, fixed:K,R,M or stream, and optionally a slash and a congestion
// controller, as in "stream/reno".
func CheckScheme(text string) error {
	_, err := policy.ParseScheme(text)
	return err
}

// Send delivers an object, and returns when its fate is known. The error is nil
// if and only if the peer confirmed that it stored the object.
//
// With a deadline, Send returns ErrDeadline when the object is dropped as late.
// Otherwise it keeps trying, through outages and restarts of the peer, until ctx
// ends. Ending ctx withdraws the object, though it may already have arrived.
func (a *Agent) Send(ctx context.Context, m Message) (Result, error) {
	t, err := a.newTransfer(m)
	if err != nil {
		return Result{}, err
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(a.ctx, func() { cancel(ErrClosed) })()
	if m.To != CurrentRSU {
		p := a.roster.named(m.To)
		if p == nil {
			return Result{}, fmt.Errorf("%w %q", ErrUnknownPeer, m.To)
		}
		return t.sendTo(ctx, p.ctx, p)
	}
	if a.config.Interface == "" {
		return Result{}, fmt.Errorf("%w %q: discovery is off", ErrUnknownPeer, m.To)
	}
	defer a.roaming.waiting.Add(-1)
	if a.roaming.waiting.Add(1) > maxSending {
		return Result{}, fmt.Errorf("%w for %s: the limit is %d", ErrBusy, m.To, maxSending)
	}
	waiting, stop := t.untilDue(ctx)
	defer stop()
	for {
		stay, err := a.roaming.await(waiting)
		if err != nil {
			return Result{Scheme: t.scheme.String(), Unconfirmed: t.unconfirmed.Load()}, fmt.Errorf("%w: no roadside unit was in range", err)
		}
		if result, err := t.sendTo(ctx, stay.ctx, stay.peer); err == nil || stay.ctx.Err() == nil || ctx.Err() != nil {
			return result, err
		}
	}
}

// sendTo sends the object to one peer, for as long as both contexts last.
func (t *transfer) sendTo(ctx, welcome context.Context, p *peer) (Result, error) {
	defer p.sending.Add(-1)
	if p.sending.Add(1) > maxSending {
		return Result{}, fmt.Errorf("%w for %s: the limit is %d", ErrBusy, p.name, maxSending)
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(welcome, func() { cancel(context.Cause(welcome)) })()
	if t.peer, t.lane = p, &p.bulk; t.object.Deadline > 0 {
		t.lane = &p.urgent
	}

	result, err := t.run(ctx)
	if result.Delivered {
		p.delivered.Add(1)
	}
	if errors.Is(err, ErrDeadline) || result.Delivered && !result.OnTime {
		p.missed.Add(1)
	}
	if errors.Is(err, ErrDeadline) {
		err = fmt.Errorf("%w: %s did not confirm %q within %v", ErrDeadline, p.name, t.object.Name, t.object.Deadline)
	}
	t.agent.log.Debug().Str("peer", p.name).Str("name", t.object.Name).Bool("on_time", result.OnTime).Dur("delay_ms", result.Delay).Err(err).Msg("sent")
	return result, err
}

func (a *Agent) newTransfer(m Message) (*transfer, error) {
	t := &transfer{agent: a, origin: a.now(), body: m.Body, progress: m.Progress}
	if m.Scheme == "" {
		m.Scheme = a.config.Scheme
	}
	var schemeErr error
	t.scheme, schemeErr = policy.ParseScheme(m.Scheme)
	switch err := inbox.CheckName(m.Name); {
	case a.ctx.Err() != nil:
		return nil, ErrClosed
	case schemeErr != nil:
		return nil, fmt.Errorf("%w: %w", ErrInvalid, schemeErr)
	case err != nil:
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	case m.Body == nil || m.Body.Size() < 0:
		return nil, fmt.Errorf("%w: it has no body", ErrInvalid)
	case m.Deadline < 0 || m.Deadline > wire.MaxDeadline:
		return nil, fmt.Errorf("%w: the deadline %v is outside 0 to %v", ErrInvalid, m.Deadline, wire.MaxDeadline)
	case m.Body.Size() > a.config.Limits.ObjectSize:
		return nil, fmt.Errorf("%w: %d bytes, and this node's limit is %d", ErrTooLarge, m.Body.Size(), a.config.Limits.ObjectSize)
	}
	t.object = wire.Object{ID: rand.Uint64(), Kind: wire.Kind(m.Kind), Name: m.Name, Total: m.Body.Size(), Deadline: m.Deadline}
	if m.DeliverLate {
		t.object.Flags |= wire.FlagDeliverLate
	}
	return t, nil
}

// checksum returns the SHA-256 of the first size bytes of r.
func checksum(ctx context.Context, r io.ReaderAt, size int64) (sum [32]byte, err error) {
	hash := sha256.New()
	chunk := make([]byte, min(size, 16<<10))
	for offset := int64(0); offset < size; offset += int64(len(chunk)) {
		if ctx.Err() != nil {
			return sum, context.Cause(ctx)
		}
		chunk = chunk[:min(int64(len(chunk)), size-offset)]
		if err := readAt(r, chunk, offset); err != nil {
			return sum, err
		}
		hash.Write(chunk)
	}
	return [32]byte(hash.Sum(nil)), nil
}

func readAt(r io.ReaderAt, p []byte, offset int64) error {
	if len(p) == 0 {
		return nil
	}
	if n, err := r.ReadAt(p, offset); n < len(p) {
		return fmt.Errorf("reading the object at byte %d: %w", offset+int64(n), err)
	}
	return nil
}
