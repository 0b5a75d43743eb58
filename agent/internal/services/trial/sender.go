package trial

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent"
)

// sender sends one end's messages of a trial, and measures them.
type sender struct {
	node Node
	id   uint32
	plan Plan // To is this end's name for the other

	mu         sync.Mutex
	latest     *window
	controller string // that of the latest message
}

// window counts the UDP payload on the link from a message's hand-over until
// its end or the next hand-over, so that no byte counts twice.
type window struct {
	first  agent.PeerStatus
	last   agent.PeerStatus
	closed bool
}

// open closes the window before it.
func (s *sender) open() *window {
	s.mu.Lock()
	defer s.mu.Unlock()
	status := s.farEnd()
	if w := s.latest; w != nil && w.first.Name != status.Name {
		s.end(w)
	} else if w != nil && !w.closed {
		w.last, w.closed = status, true
	}
	s.latest = &window{first: status}
	return s.latest
}

func (s *sender) close(w *window) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.end(w)
}

// end closes a window on the peer that it opened on. The caller holds mu.
func (s *sender) end(w *window) {
	if !w.closed {
		w.last, _ = s.node.PeerStatus(w.first.Name)
		w.closed = true
	}
}

// farEnd is the status of the peer that a message would go to now. It is zero while no roadside unit is in range.
func (s *sender) farEnd() agent.PeerStatus {
	name := s.plan.To
	if s.plan.roams() {
		if fleet := s.node.Status().Fleet; fleet != nil {
			name = fleet.CurrentRSU
		}
	}
	status, _ := s.node.PeerStatus(name)
	return status
}

// silent reports whether nothing was heard from the peer.
func (w *window) silent() bool {
	return !w.last.Connected || w.last.BytesReceived == w.first.BytesReceived
}

// bytes is nil if the connection, and with it the counters, was replaced.
func (w *window) bytes() *int64 {
	if w.last.BytesSent < w.first.BytesSent || w.last.BytesReceived < w.first.BytesReceived {
		return nil
	}
	return new(int64(w.last.BytesSent - w.first.BytesSent + w.last.BytesReceived - w.first.BytesReceived))
}

// send sends message seq, and closes its window.
func (s *sender) send(ctx context.Context, seq int, w *window) (agent.Result, Sending, error) {
	_, scheme, _ := s.plan.slot(seq)
	s.mu.Lock()
	_, s.controller, _ = strings.Cut(scheme, "/")
	s.mu.Unlock()
	deliver := s.plan.Late == "deliver"
	if deliver {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, s.plan.lifetime(), agent.ErrDeadline)
		defer cancel()
	}
	result, err := s.node.Send(ctx, agent.Message{
		To: s.plan.To, Name: fmt.Sprintf("%d-%d", s.id, seq), Kind: kindObject, Scheme: scheme,
		Body: io.NewSectionReader(noise{}, int64(seq), s.plan.Size), Deadline: time.Duration(s.plan.Deadline), DeliverLate: deliver,
	})
	s.close(w)
	sending := Sending{AirBytes: w.bytes(), RepairRounds: &result.RepairRounds, Action: result.Action}
	if result.To != "" && result.To != w.first.Name { // the vehicle moved on, so the window watched another link
		sending.AirBytes = nil
	} else if !w.silent() {
		sending.RTT, sending.Rate = rounded(&w.last.RTTMS), rounded(&w.last.RateMbps)
		if result.Action != "" { // a stream tells the agent no packet's fate
			sending.Loss = rounded(&w.last.Loss)
		}
	}
	if errors.Is(err, agent.ErrDeadline) {
		err = nil
	}
	return result, sending, err
}

// tell sends the other end an order or reports. They go on a stream, which
// teaches the bandit nothing, and under the controller that is in charge already.
func tell[T order | reports](ctx context.Context, s *sender, to string, kind uint8, value T, patience time.Duration) error {
	body, err := json.Marshal(value)
	if err != nil {
		return err
	}
	s.mu.Lock()
	scheme := strings.TrimSuffix("stream/"+s.controller, "/")
	s.mu.Unlock()
	_, err = s.node.Send(ctx, agent.Message{To: to, Name: "trial", Kind: kind, Scheme: scheme, Body: bytes.NewReader(body), Deadline: patience})
	return err
}

// noise is endless content that takes no memory. Its period is prime, so that
// no two symbols of an object are alike.
type noise struct{}

var pattern = sync.OnceValue(func() []byte {
	b := make([]byte, 4093)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b) // it never fails
	return b
})

func (noise) ReadAt(p []byte, offset int64) (n int, _ error) {
	for b := pattern(); n < len(p); {
		n += copy(p[n:], b[(offset+int64(n))%int64(len(b)):])
	}
	return n, nil
}
