package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/bcdir/bcdir/agent"
)

const statusTimeout = 10 * time.Second

// ErrNotRunning says that nothing listens on the socket.
var ErrNotRunning = errors.New("no agent is running")

// errBrokeOff says that a request may or may not have been carried out.
var errBrokeOff = errors.New("broke off")

// Client reaches the agent whose socket is at this path.
type Client string

// Status returns the node's status.
func (c Client) Status(ctx context.Context) (status agent.Status, err error) {
	ctx, cancel := context.WithTimeoutCause(ctx, statusTimeout, fmt.Errorf("the agent on %s did not answer in %v", c, statusTimeout))
	defer cancel()
	answer, err := c.do(ctx, http.MethodGet, "/v1/status", nil, 0)
	if err != nil {
		return status, err
	}
	defer answer.Close()
	if err := json.NewDecoder(answer).Decode(&status); err != nil {
		return status, broken(ctx, "its status was cut short")
	}
	return status, nil
}

// Send hands size bytes of content to the agent, or all of it if size is
// negative, and waits for the outcome. Its errors match those of agent.Agent.Send.
func (c Client) Send(ctx context.Context, q Request, content io.Reader, size int64, progress func(Progress)) (Result, error) {
	failed := q.failed(size)
	answer, err := c.do(ctx, http.MethodPost, "/v1/send?"+q.encode(), content, size)
	if err != nil {
		failed.Fault = NewFault(err)
		return failed, err
	}
	defer answer.Close()
	return readResult(ctx, answer, failed, progress)
}

// failed is the result of a send to which the agent gave none.
func (q Request) failed(size int64) Result {
	failed := Result{To: q.To, Name: q.Name, Topic: q.Topic, Bytes: max(size, 0)}
	if q.To == agent.All {
		failed.Peers = []PeerResult{}
	}
	return failed
}

// readResult reads the answer to a send that was accepted.
func readResult(ctx context.Context, answer io.Reader, failed Result, progress func(Progress)) (Result, error) {
	for lines := json.NewDecoder(answer); ; {
		var line update
		switch {
		case lines.Decode(&line) != nil:
			err := broken(ctx, "the object may or may not have arrived")
			failed.Unconfirmed, failed.Fault = true, NewFault(err)
			return failed, err
		case line.Result != nil:
			return *line.Result, line.Result.Err()
		case line.Progress != nil && progress != nil:
			progress(*line.Progress)
		}
	}
}

// do makes one request on a connection of its own, and returns the body of a success.
func (c Client) do(ctx context.Context, method, target string, content io.Reader, size int64) (io.ReadCloser, error) {
	conn, err := dial(ctx, string(c))
	if err != nil {
		return nil, err
	}
	r, err := http.NewRequestWithContext(ctx, method, "http://bcdir"+target, nil)
	if err != nil {
		conn.Close()
		return nil, err
	}
	body := &source{content: content, left: size}
	if size != 0 {
		r.Body, r.ContentLength = io.NopCloser(body), size
	}
	response, err := roundTrip(conn, r)
	if err != nil {
		conn.Close()
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		if fault := body.fault.Load(); fault != nil {
			return nil, *fault
		}
		return nil, fmt.Errorf("the request to the agent on %s %w: %w", c, errBrokeOff, err)
	}
	return c.accepted(response)
}

// accepted returns the body of a success, and otherwise the agent's reason.
func (c Client) accepted(response *http.Response) (io.ReadCloser, error) {
	if response.StatusCode == http.StatusOK {
		return response.Body, nil
	}
	defer response.Body.Close()
	var fault Fault
	if json.NewDecoder(response.Body).Decode(&fault) != nil || fault.Code == "" {
		return nil, fmt.Errorf("%s answered %q; is it a bcdir agent's socket?", c, response.Status)
	}
	return nil, fault.Err()
}

// source is a request's body. It stops at its declared size, and keeps its own
// error, which is not the agent's.
type source struct {
	content io.Reader
	left    int64 // negative if the size is unknown
	fault   atomic.Pointer[error]
}

func (s *source) Read(p []byte) (int, error) {
	if s.left == 0 {
		return 0, io.EOF
	} else if s.left > 0 {
		p = p[:min(int64(len(p)), s.left)]
	}
	n, err := s.content.Read(p)
	if s.left -= int64(n); errors.Is(err, io.EOF) && s.left > 0 {
		err = fmt.Errorf("the file shrank while it was being read, and ended %d bytes early; try again when it is complete", s.left)
	}
	if err != nil && !errors.Is(err, io.EOF) {
		s.fault.Store(&err)
	}
	return n, err
}

// broken explains an answer that ended early.
func broken(ctx context.Context, consequence string) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return fmt.Errorf("%w: %s", agent.ErrClosed, consequence)
}
