package control

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"

	"github.com/bcdir/bcdir/agent/internal/services/outbox"
)

// Outbox returns the routes of /v1/outbox, for Serve.
func Outbox(service *outbox.Service) func(*http.ServeMux) {
	return func(mux *http.ServeMux) {
		outboxRoute(mux, "GET /v1/outbox", func(r *http.Request) (outbox.Listing, error) {
			if r.URL.RawQuery != "" {
				return outbox.Listing{}, invalid("GET /v1/outbox takes no parameters")
			}
			return service.List()
		})
		outboxRoute(mux, "POST /v1/outbox", func(r *http.Request) (outbox.File, error) {
			v, err := query(r, "to", "name", "allow_metered")
			allowMetered, meteredErr := toggle(v, "allow_metered")
			if err := cmp.Or(err, meteredErr); err != nil {
				return outbox.File{}, err
			}
			if body, ok := r.Body.(*requestBody); ok {
				body.timeout = 0 // a pipe from a slow program may pause, and the service bounds how many do
			}
			return service.Add(r.Context(), outbox.Request{To: v.Get("to"), Name: v.Get("name"), AllowMetered: allowMetered}, r.Body, r.ContentLength)
		})
		outboxRoute(mux, "DELETE /v1/outbox", func(r *http.Request) (outbox.File, error) {
			v, err := query(r, "id")
			if err != nil {
				return outbox.File{}, err
			} else if v.Get("id") == "" {
				return outbox.File{}, invalid("id is missing; GET /v1/outbox lists the files")
			}
			return service.Cancel(v.Get("id"))
		})
	}
}

func outboxRoute[T outbox.File | outbox.Listing](mux *http.ServeMux, pattern string, answer func(*http.Request) (T, error)) {
	mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		if body, err := answer(r); errors.Is(err, io.ErrUnexpectedEOF) {
			refuse(w, invalid("the body was cut short, so nothing was queued"))
		} else if err != nil {
			refuse(w, err)
		} else {
			reply(w, http.StatusOK, body)
		}
	})
}

// Queue hands size bytes of content to the agent's outbox, or all of it if size is negative.
// It returns once they are safely on disk.
func (c Client) Queue(ctx context.Context, q outbox.Request, content io.Reader, size int64) (outbox.File, error) {
	v := url.Values{"to": {q.To}, "name": {q.Name}, "allow_metered": {strconv.FormatBool(q.AllowMetered)}}
	f, err := askOutbox[outbox.File](ctx, c, http.MethodPost, "?"+v.Encode(), content, size)
	if errors.Is(err, errBrokeOff) {
		err = fmt.Errorf("%w; keep the file until bcdir outbox list, or the peer's inbox, shows whether it was queued", err)
	}
	return f, err
}

// Queued lists the files in the agent's outbox.
func (c Client) Queued(ctx context.Context) (outbox.Listing, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, statusTimeout, fmt.Errorf("the agent on %s did not answer in %v", c, statusTimeout))
	defer cancel()
	return askOutbox[outbox.Listing](ctx, c, http.MethodGet, "", nil, 0)
}

// CancelQueued removes a file from the agent's outbox.
func (c Client) CancelQueued(ctx context.Context, id string) (outbox.File, error) {
	return askOutbox[outbox.File](ctx, c, http.MethodDelete, "?id="+url.QueryEscape(id), nil, 0)
}

func askOutbox[T outbox.File | outbox.Listing](ctx context.Context, c Client, method, parameters string, content io.Reader, size int64) (value T, err error) {
	answer, err := c.do(ctx, method, "/v1/outbox"+parameters, content, size)
	if errors.Is(err, errNoRoute) {
		return value, worded{"the running agent is of a release that has no outbox; restart it with this one", errNoRoute}
	} else if err != nil {
		return value, err
	}
	defer answer.Close()
	if json.NewDecoder(answer).Decode(&value) != nil {
		return value, cmp.Or(context.Cause(ctx), fmt.Errorf("the answer of the agent on %s %w", c, errBrokeOff))
	}
	return value, nil
}
