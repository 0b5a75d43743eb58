package link

import (
	"context"

	"github.com/quic-go/quic-go"
)

// Stream is a reliable, ordered QUIC stream in both directions.
type Stream struct{ quic *quic.Stream }

// OpenStream opens a stream, waiting while the peer allows no more.
func (c *Conn) OpenStream(ctx context.Context) (*Stream, error) {
	return wrapStream(c.quic.OpenStreamSync(ctx))
}

// AcceptStream returns the next stream that the peer opens.
func (c *Conn) AcceptStream(ctx context.Context) (*Stream, error) {
	return wrapStream(c.quic.AcceptStream(ctx))
}

func wrapStream(s *quic.Stream, err error) (*Stream, error) {
	if err != nil {
		return nil, explain(err)
	}
	s.SetPriority(normalUrgency, false) // one after another finishes more on time than all at once
	return &Stream{s}, nil
}

// Urgencies as in RFC 9218.
const normalUrgency, backgroundUrgency = 3, 7

// Background lets every other stream's data go first.
func (s *Stream) Background() { s.quic.SetPriority(backgroundUrgency, false) }

func (s *Stream) Read(p []byte) (int, error) { return s.quic.Read(p) }

func (s *Stream) Write(p []byte) (int, error) { return s.quic.Write(p) }

// Close ends the sending direction once all that was written has arrived.
func (s *Stream) Close() error { return s.quic.Close() }

// StopReading asks the peer to send no more, and fails any Read.
func (s *Stream) StopReading() { s.quic.CancelRead(0) }

// StopWriting drops what has not yet arrived, and fails any Write.
func (s *Stream) StopWriting() { s.quic.CancelWrite(0) }
