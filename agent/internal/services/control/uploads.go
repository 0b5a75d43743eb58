package control

import (
	"errors"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/bcdir/bcdir/internal/connlimit"
)

// uploadGrace is how long the body of a send may pause, and be sure to keep its room.
const uploadGrace = 2 * time.Second

// connKey finds a request's connection in its context.
type connKey struct{}

// guardBodies keeps a client that stops in the middle of a body from holding anything for ever.
func guardBodies(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		conn := r.Context().Value(connKey{}).(*connlimit.Conn)
		conn.SetBusy(true)
		defer conn.SetBusy(false)
		if r.ContentLength != 0 {
			// Otherwise net/http would wait for the rest of the body before it sent the answer.
			w.Header().Set("Connection", "close")
		}
		guarded := *r
		guarded.Body = &requestBody{ReadCloser: r.Body, conn: conn, answer: w.Header(), timeout: stallTimeout}
		next.ServeHTTP(w, &guarded)
	})
}

// requestBody gives up on a client that stops writing.
type requestBody struct {
	io.ReadCloser
	conn    *connlimit.Conn
	answer  http.Header
	timeout time.Duration // zero for none

	mu      sync.Mutex
	waiting time.Time // since when Read has been waiting for the client; zero if it is not
}

func (b *requestBody) Read(p []byte) (int, error) {
	b.await(time.Now())
	defer b.await(time.Time{})
	n, err := b.ReadCloser.Read(p)
	if errors.Is(err, io.EOF) {
		b.answer.Del("Connection")
	}
	return n, err
}

func (b *requestBody) await(since time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	var deadline time.Time
	if b.waiting = since; !since.IsZero() && b.timeout > 0 {
		deadline = since.Add(b.timeout)
	}
	b.conn.SetBusy(deadline.IsZero())
	_ = b.conn.SetReadDeadline(deadline) // a Unix socket has deadlines
}

func (b *requestBody) waitingSince() time.Time {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.waiting
}

// interrupt fails the Read that began at since, if it still waits.
func (b *requestBody) interrupt(since time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.waiting.Equal(since) {
		_ = b.conn.SetReadDeadline(since)
	}
}

// uploads are the bodies of sends that are being read. One may pause for any time,
// as a pipe from a slow program does, until another send needs its room.
type uploads struct{ bodies sync.Map }

// add returns the function to call once reading has ended.
func (u *uploads) add(b *requestBody) (remove func()) {
	b.timeout = 0
	u.bodies.Store(b, nil)
	return func() { u.bodies.Delete(b) }
}

// makeRoom calls take until it succeeds. Meanwhile it cuts off the
// uploads that have stalled, the oldest first. It fails if none has.
func (u *uploads) makeRoom(take func() bool) bool {
	const poll = 10 * time.Millisecond
	began := time.Now()
	for cut := false; !take(); time.Sleep(poll) {
		var stalled *requestBody
		oldest := began
		for key := range u.bodies.Range {
			if since := key.(*requestBody).waitingSince(); !since.IsZero() && since.Before(oldest) {
				stalled, oldest = key.(*requestBody), since
			}
		}
		switch {
		case stalled == nil && (!cut || time.Since(began) > 2*uploadGrace):
			return false
		case stalled != nil && time.Since(oldest) >= uploadGrace:
			stalled.interrupt(oldest)
			cut = true
		}
	}
	return true
}
