package control

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

// maxLine bounds a line of a stream. It has room for the longest path, with every byte escaped.
const maxLine = 32 << 10

// stream is an answer in JSON Lines that lasts until the agent stops, or its context ends.
type stream struct {
	io.Closer
	ctx   context.Context
	lines *bufio.Reader
}

func (c Client) stream(ctx context.Context, target string) (stream, error) {
	answer, err := c.do(ctx, http.MethodGet, target, nil, 0)
	if err != nil {
		return stream{}, err
	}
	return stream{answer, ctx, bufio.NewReaderSize(answer, maxLine)}, nil
}

func (s stream) ended() error { return broken(s.ctx, "no more arrivals will come") }

func readLine[T Arrival | TopicArrival](s stream) (arrival T, err error) {
	line, err := s.lines.ReadSlice('\n')
	if err != nil {
		return arrival, s.ended()
	}
	if err := json.Unmarshal(line, &arrival); err != nil {
		return arrival, fmt.Errorf("the agent gave a line that is no arrival: %w", err)
	}
	return arrival, nil
}

// Arrivals is the objects that land in the inbox. The caller must close it.
type Arrivals struct{ stream }

// Arrivals returns those from now on.
func (c Client) Arrivals(ctx context.Context) (Arrivals, error) {
	s, err := c.stream(ctx, "/v1/arrivals")
	return Arrivals{s}, err
}

// Next waits for an arrival. The error is agent.ErrClosed once the agent has stopped.
func (a Arrivals) Next() (Arrival, error) { return readLine[Arrival](a.stream) }

// Follower is the objects whose topics match a filter. The caller must close it.
type Follower struct {
	stream
	bodies bool
}

// Follow returns once the agent counts the caller as a follower.
func (c Client) Follow(ctx context.Context, filter string, bodies bool) (Follower, error) {
	s, err := c.stream(ctx, "/v1/follow?"+url.Values{"topic": {filter}, "bodies": {strconv.FormatBool(bodies)}}.Encode())
	return Follower{s, bodies}, err
}

// Next waits for an object. The error is agent.ErrClosed once the agent has stopped.
func (f Follower) Next() (TopicArrival, error) {
	a, err := readLine[TopicArrival](f.stream)
	if err != nil || !f.bodies {
		return a, err
	}
	if a.Bytes < 0 || a.Bytes > wire.MaxTopicObject {
		return TopicArrival{}, fmt.Errorf("the agent announced a body of %d bytes, and the limit is %d", a.Bytes, wire.MaxTopicObject)
	}
	a.Body = make([]byte, a.Bytes)
	if _, err := io.ReadFull(f.lines, a.Body); err != nil {
		return TopicArrival{}, f.ended()
	}
	return a, nil
}
