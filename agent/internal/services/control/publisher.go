package control

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"
)

// askFirst is the size from which a body waits to be asked for. A smaller one fits in the
// socket's buffer, so writing it cannot fail in place of the agent's refusal.
const askFirst = 32 << 10

// Publisher sends many objects over connections that it keeps, one for each object that is under way.
// It is for programs of their own, since its http.Transport would add 180 KB to bcdir.
type Publisher struct {
	client    Client
	transport http.Transport
}

// NewPublisher returns one that connects when it must, and so outlasts restarts of the agent.
func NewPublisher(c Client) *Publisher {
	return &Publisher{client: c, transport: http.Transport{
		DialContext:         func(ctx context.Context, _, _ string) (net.Conn, error) { return dial(ctx, string(c)) },
		MaxIdleConnsPerHost: maxSends / 2, IdleConnTimeout: stallTimeout / 2, ExpectContinueTimeout: time.Second, DisableCompression: true,
	}}
}

// Post is agent.Agent.Post: it returns once the object has its place in its topic's order.
// The caller must then call wait, which gives the outcome as Client.Send does.
func (p *Publisher) Post(ctx context.Context, q Request, body []byte) (wait func() (Result, error), err error) {
	r, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://bcdir/v1/send?"+q.encode(), bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	if len(body) >= askFirst {
		r.Header.Set("Expect", "100-continue")
	}
	response, err := p.transport.RoundTrip(r)
	if err != nil {
		return nil, cmp.Or(context.Cause(ctx), fmt.Errorf("the request to the agent on %s failed: %w", p.client, err))
	}
	answer, err := p.client.accepted(response)
	if err != nil {
		return nil, err
	}
	return func() (Result, error) {
		defer answer.Close()
		result, err := readResult(ctx, answer, q.failed(int64(len(body))), nil)
		_, _ = io.Copy(io.Discard, answer) // a connection is kept only if its answer was read to the end
		return result, err
	}, nil
}

// Close closes the connections that are not in use.
func (p *Publisher) Close() { p.transport.CloseIdleConnections() }
