// Package control is the local API: HTTP and JSON on a Unix socket. It holds
// both the server, which the agent runs, and the client that the commands use.
package control

import (
	"errors"
	"net/http"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/outbox"
)

// Fault says why a request failed. It is empty if it did not.
type Fault struct {
	Code    string `json:"code,omitempty"`
	Message string `json:"error,omitempty"`
}

// Progress describes a send that is under way.
type Progress struct {
	BytesDone  int64 `json:"bytes_done"`
	BytesTotal int64 `json:"bytes_total"`
	Connected  bool  `json:"connected"`
	// Held is HeldMetered or HeldCapped while the object waits for a free path.
	Held string `json:"held,omitempty"`
}

// update is a line of the answer to a send that asked for progress.
type update struct {
	Progress *Progress `json:"progress,omitempty"`
	Result   *Result   `json:"result,omitempty"`
}

// Arrival is an object that landed in the inbox.
type Arrival struct {
	// Run changes each time the agent starts, and Seq then starts again from 1.
	Run     string  `json:"run"`
	Seq     uint64  `json:"seq"`
	From    string  `json:"from"`
	Name    string  `json:"name"`
	Path    string  `json:"path"`
	Bytes   int64   `json:"bytes"`
	SHA256  string  `json:"sha256"`
	DelayMS float64 `json:"delay_ms"`
	Late    bool    `json:"late"`
}

var (
	errNoRoute = errors.New("no such route")
	errNoRoom  = errors.New("no room for the object")
)

// faults pairs errors with their codes. The first match counts, so that an object
// too large for the peer is the peer's refusal.
var faults = []struct {
	err    error
	code   string
	status int
}{
	{agent.ErrNoFollower, "no_follower", http.StatusBadGateway},
	{agent.ErrNoTopics, "no_topics", http.StatusBadGateway},
	{agent.ErrReplaced, "replaced", http.StatusConflict},
	{agent.ErrRefused, "refused", http.StatusBadGateway},
	{agent.ErrDeadline, "deadline", http.StatusGatewayTimeout},
	{agent.ErrInvalid, "invalid", http.StatusBadRequest},
	{agent.ErrUnknownPeer, "unknown_peer", http.StatusNotFound},
	{agent.ErrTooLarge, "too_large", http.StatusRequestEntityTooLarge},
	{agent.ErrBusy, "busy", http.StatusTooManyRequests},
	{agent.ErrClosed, "stopped", http.StatusServiceUnavailable},
	{outbox.ErrFull, "outbox_full", http.StatusInsufficientStorage},
	{outbox.ErrNotFound, "not_queued", http.StatusNotFound},
	{errNoRoom, "no_room", http.StatusInsufficientStorage},
	{errNoRoute, "no_route", http.StatusNotFound},
}

// NewFault describes err, which may be nil.
func NewFault(err error) Fault {
	fault, _ := classify(err)
	return fault
}

func classify(err error) (fault Fault, status int) {
	if err == nil {
		return Fault{}, http.StatusOK
	}
	for _, f := range faults {
		if errors.Is(err, f.err) {
			return Fault{f.code, err.Error()}, f.status
		}
	}
	return Fault{"failed", err.Error()}, http.StatusInternalServerError
}

// Err turns a Fault back into an error that matches the agent's own.
func (f Fault) Err() error {
	if f.Code == "" {
		return nil
	}
	for _, known := range faults {
		if known.code == f.Code {
			return worded{f.Message, known.err}
		}
	}
	return errors.New(f.Message)
}

// worded is an error of a known kind, in its own words.
type worded struct {
	message string
	kind    error
}

func (e worded) Error() string { return e.message }
func (e worded) Unwrap() error { return e.kind }
