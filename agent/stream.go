package agent

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/dir"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/link"
)

// The stream scheme sends each part on a QUIC stream of its own: a two-byte
// length, a Data Header and the bytes. The Result comes back on the same stream.

const (
	streamChunk = 64 << 10
	// streamIdle is how long a stream may hold its buffer while less than a chunk arrives.
	streamIdle = time.Minute
)

func (s *session) sendStream(ctx, waiting context.Context, p *part) (outcome dir.Outcome, err error) {
	s.conn.Use(link.Controller(p.scheme.Controller))
	stream, err := s.conn.OpenStream(waiting)
	if err != nil {
		return outcome, cmp.Or(context.Cause(waiting), errDisconnected)
	}
	if p.object.Deadline == 0 {
		stream.Background()
	}
	path, now := s.conn.Path(), s.peer.agent.now()
	defer stream.StopWriting()
	defer context.AfterFunc(waiting, stream.StopWriting)()
	defer context.AfterFunc(ctx, func() {
		stream.StopWriting()
		stream.StopReading()
	})()
	if p.object.Drops() {
		defer time.AfterFunc(p.origin+p.object.Deadline-now+dir.Patience(path.RTT), stream.StopReading).Stop()
	}

	h := wire.Header{
		Object: p.message.Object, Offset: p.message.Offset, Size: len(p.message.Data),
		Clock: now, Age: now - p.origin, RTT: path.MinRTT,
	}
	head := h.Append(make([]byte, 2))
	binary.BigEndian.PutUint16(head, uint16(len(head)-2))
	outcome.Sent, err = stream.Write(head)
	for done := 0; done < h.Size && err == nil; {
		var n int
		n, err = stream.Write(p.message.Data[done:min(done+streamChunk, h.Size)])
		done, outcome.Sent = done+n, outcome.Sent+n
		p.arrive(done)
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
		return outcome, errDisconnected
	default:
		return outcome, cmp.Or(context.Cause(ctx), context.Cause(waiting))
	}
}

func (s *session) acceptStreams() {
	for {
		stream, err := s.conn.AcceptStream(context.Background())
		if err != nil {
			return
		}
		s.workers.Go(func() {
			res := s.receiveStream(stream)
			stream.StopReading()
			_, _ = stream.Write(res.Append(nil)) // a sender that gets no answer tries again
			_ = stream.Close()
		})
	}
}

func (s *session) receiveStream(stream *link.Stream) wire.Result {
	idle := time.AfterFunc(streamIdle, stream.StopReading)
	defer idle.Stop()
	h, err := readStreamHeader(stream)
	if errors.Is(err, wire.ErrMalformed) {
		s.peer.dropMalformed(err)
		return wire.Result{Code: wire.Refused, Text: err.Error()}
	} else if err != nil {
		return wire.Result{Code: wire.Late}
	}
	s.streamClock.Lock()
	s.streamClock.Observe(s.peer.agent.now(), &h)
	origin := s.streamClock.Origin(&h)
	s.streamClock.Unlock()

	buffer, refusal := s.peer.admit(&h, h.Size)
	if buffer == nil {
		return refusal
	}
	for done := 0; done < h.Size; done += streamChunk {
		if _, err := io.ReadFull(stream, buffer[done:min(done+streamChunk, h.Size)]); err != nil {
			s.Release(buffer)
			return wire.Result{Code: wire.Late}
		}
		idle.Reset(streamIdle)
	}
	return s.peer.assemblies.store(&h, buffer, origin)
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
