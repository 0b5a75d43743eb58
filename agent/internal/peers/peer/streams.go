package peer

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/dir"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
	"github.com/bcdir/bcdir/agent/link"
)

const (
	streamChunk = 64 << 10
	// streamIdle is how long a stream may hold its buffer while less than a chunk arrives.
	streamIdle    = time.Minute
	failOverCheck = 20 * time.Millisecond
)

// streams is a path's stream scheme. Each part has a QUIC stream of its own, with a
// two-byte length, a Data Header and the bytes. The Result comes back on the same stream.
type streams struct {
	peer *Peer
	conn *link.Conn

	mu    sync.Mutex
	clock dir.Clock
}

// stream sends a part on the best path that it may use. If that falls silent while another
// answers, the part fails with ErrDisconnected, and so starts again there.
func (b *Bond) stream(ctx, waiting context.Context, attempt *Attempt) (outcome dir.Outcome, err error) {
	path := b.pick(attempt)
	if path == nil {
		return outcome, cmp.Or(task.Pause(waiting, failOverCheck), ErrDisconnected)
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	var check func()
	check = func() {
		if best := b.pick(attempt); best != path && (best == nil || path.Silent() && !best.Silent() || !path.affords(attempt)) {
			cancel(ErrDisconnected)
		} else if ctx.Err() == nil {
			time.AfterFunc(failOverCheck, check)
		}
	}
	defer time.AfterFunc(failOverCheck, check).Stop()
	waiting, leave := task.Join(waiting, ctx)
	defer leave(nil)
	outcome, err = path.streams.send(ctx, waiting, attempt)
	if errors.Is(err, ErrDisconnected) && path.conn.Err() != nil {
		select {
		case <-path.ended: // so that the next attempt finds another path
		case <-waiting.Done():
		}
	}
	return outcome, err
}

// pick returns the path for a stream, or nil. It prefers one that answers.
func (b *Bond) pick(attempt *Attempt) (best *Path) {
	b.peer.mu.Lock()
	defer b.peer.mu.Unlock()
	for _, path := range b.paths {
		if path.spare() || !path.affords(attempt) {
			continue
		}
		if best == nil || best.Silent() && !path.Silent() || best.Silent() == path.Silent() && path.before(best) {
			best = path
		}
	}
	return best
}

// affords reports whether the path's cost allows a stream. One that is wanted even
// late has until the answer to a timely arrival would have come.
func (p *Path) affords(attempt *Attempt) bool {
	o := &attempt.Object
	return !p.route.Metered || p.route.Bulk || attempt.AllowMetered || o.Drops() ||
		o.Deadline > 0 && p.peer.node.Tasks.Now() < attempt.Origin+o.Deadline+p.conn.Path().RTT
}

func (s *streams) send(ctx, waiting context.Context, p *Attempt) (outcome dir.Outcome, err error) {
	s.conn.Use(link.Controller(p.Scheme.Controller))
	stream, err := s.conn.OpenStream(waiting)
	if err != nil {
		return outcome, cmp.Or(context.Cause(waiting), ErrDisconnected)
	}
	if p.Object.Deadline == 0 {
		stream.Background()
	}
	path, now := s.conn.Path(), s.peer.node.Tasks.Now()
	defer stream.StopWriting()
	defer context.AfterFunc(waiting, stream.StopWriting)()
	defer context.AfterFunc(ctx, func() {
		stream.StopWriting()
		stream.StopReading()
	})()
	if p.Object.Drops() {
		defer time.AfterFunc(p.Origin+p.Object.Deadline-now+dir.Patience(path.RTT), stream.StopReading).Stop()
	}

	h := wire.Header{
		Object: p.Object, Offset: p.Offset, Size: len(p.Data),
		Clock: now, Age: now - p.Origin, RTT: path.MinRTT,
	}
	head := h.Append(make([]byte, 2))
	binary.BigEndian.PutUint16(head, uint16(len(head)-2))
	outcome.Sent, err = stream.Write(head)
	for done := 0; done < h.Size && err == nil; {
		var n int
		n, err = stream.Write(p.Data[done:min(done+streamChunk, h.Size)])
		done, outcome.Sent = done+n, outcome.Sent+n
		p.Report(done, done)
	}
	// If writing failed because the peer refused the part, its answer says why.
	written := errors.Join(err, stream.Close()) == nil
	answer, err := io.ReadAll(io.LimitReader(stream, wire.MaxDatagram))
	outcome.Rounds = int(s.conn.Path().LossRounds - path.LossRounds)
	if err == nil {
		if outcome.Result, err = wire.ParseResult(answer); err == nil {
			return outcome, nil
		}
		s.peer.dropMalformed(err)
	}
	stream.StopReading()
	outcome.Unconfirmed, outcome.Code = written, wire.Busy
	select {
	case <-s.conn.Done():
		return outcome, ErrDisconnected
	default:
		return outcome, cmp.Or(context.Cause(ctx), context.Cause(waiting))
	}
}

func (s *streams) accept() {
	for {
		stream, err := s.conn.AcceptStream(context.Background())
		if err != nil {
			return
		}
		s.peer.node.Tasks.Go(func() {
			res := s.receive(stream)
			stream.StopReading()
			_, _ = stream.Write(res.Append(nil)) // a sender that gets no answer tries again
			_ = stream.Close()
		})
	}
}

func (s *streams) receive(stream *link.Stream) wire.Result {
	idle := time.AfterFunc(streamIdle, stream.StopReading)
	defer idle.Stop()
	h, err := readStreamHeader(stream)
	if errors.Is(err, wire.ErrMalformed) {
		s.peer.dropMalformed(err)
		return wire.Result{Code: wire.Refused, Text: err.Error()}
	} else if err != nil {
		return wire.Result{Code: wire.Busy}
	}
	s.mu.Lock()
	s.clock.Observe(s.peer.node.Tasks.Now(), &h)
	origin := s.clock.Origin(&h)
	s.mu.Unlock()

	slot, refusal := s.peer.inbound.Admit(&h, h.Size, origin, stream.StopReading)
	if slot == nil {
		return refusal
	}
	for done := 0; done < h.Size; done += streamChunk {
		if _, err := io.ReadFull(stream, slot.Buffer()[done:min(done+streamChunk, h.Size)]); err != nil {
			// The room was taken back, or the stream stalled or was withdrawn. The sender knows whether time is left.
			slot.Release()
			return wire.Result{Code: wire.Busy}
		}
		idle.Reset(streamIdle)
	}
	return slot.Store(origin)
}

func readStreamHeader(stream io.Reader) (wire.Header, error) {
	var head [wire.MaxDatagram]byte
	if _, err := io.ReadFull(stream, head[:2]); err != nil {
		return wire.Header{}, err
	}
	size := int(binary.BigEndian.Uint16(head[:]))
	if size > len(head) {
		return wire.Header{}, wire.ErrMalformed
	}
	if _, err := io.ReadFull(stream, head[:size]); err != nil {
		return wire.Header{}, err
	}
	return wire.ParseHeader(head[:size])
}
