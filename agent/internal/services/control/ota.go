package control

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"

	"github.com/bcdir/bcdir/agent/internal/services/ota"
	"github.com/bcdir/bcdir/agent/internal/services/ota/release"
)

// Updates returns the routes under /v1/ota, for Serve.
func Updates(service *ota.Service) func(*http.ServeMux) {
	return func(mux *http.ServeMux) {
		updateRoute(mux, "GET /v1/ota", "", func(*http.Request, string) (ota.Status, error) { return service.Status(), nil })
		updateRoute(mux, "POST /v1/ota/install", "", func(r *http.Request, _ string) (ota.Status, error) {
			err := service.Install(r.Context())
			return service.Status(), err
		})
		updateRoute(mux, "POST /v1/ota/withdraw", "update", func(r *http.Request, which string) (ota.Offer, error) {
			return service.Withdraw(r.Context(), which)
		})
		updateRoute(mux, "POST /v1/ota/publish", "manifest_bytes", func(r *http.Request, digits string) (ota.Offer, error) {
			size, err := strconv.ParseInt(digits, 10, 64)
			if err != nil {
				return ota.Offer{}, invalid("manifest_bytes: %q is not a whole number", digits)
			}
			// A client that is cut off while it writes may never read why.
			defer func() { _, _ = io.CopyN(io.Discard, r.Body, release.MaxImage) }()
			m, err := release.Read(r.Body, size)
			if err != nil {
				return ota.Offer{}, invalid("%v", err)
			}
			return service.Publish(r.Context(), m, r.Body)
		})
	}
}

// updateRoute serves a request that has one required parameter, or none.
func updateRoute[T ota.Status | ota.Offer](mux *http.ServeMux, pattern, parameter string, answer func(*http.Request, string) (T, error)) {
	mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		values, err := query(r, parameter)
		switch {
		case parameter == "" && r.URL.RawQuery != "":
			err = invalid("%s takes no parameters", pattern)
		case parameter != "" && err == nil && values.Get(parameter) == "":
			err = invalid("%s is missing", parameter)
		}
		var body T
		if err == nil {
			body, err = answer(r, values.Get(parameter))
		}
		if errors.Is(err, ota.ErrNoSpace) {
			err = worded{err.Error(), errNoRoom}
		}
		if err != nil {
			refuse(w, err)
			return
		}
		reply(w, http.StatusOK, body)
	})
}

// UpdateStatus returns all that the node knows of updates.
func (c Client) UpdateStatus(ctx context.Context) (ota.Status, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, statusTimeout, fmt.Errorf("the agent on %s did not answer in %v", c, statusTimeout))
	defer cancel()
	return askUpdates[ota.Status](ctx, c, http.MethodGet, "", nil, 0)
}

// Install runs the installer on the staged update, and waits for it.
func (c Client) Install(ctx context.Context) (ota.Status, error) {
	return askUpdates[ota.Status](ctx, c, http.MethodPost, "/install", nil, 0)
}

// Withdraw deletes the update with this version or id.
func (c Client) Withdraw(ctx context.Context, which string) (ota.Offer, error) {
	return askUpdates[ota.Offer](ctx, c, http.MethodPost, "/withdraw?update="+url.QueryEscape(which), nil, 0)
}

// Publish hands an update to the agent, which may have no right to read its files.
func (c Client) Publish(ctx context.Context, m *release.Manifest, image io.Reader) (ota.Offer, error) {
	raw := m.Bytes()
	target := "/publish?manifest_bytes=" + strconv.Itoa(len(raw))
	return askUpdates[ota.Offer](ctx, c, http.MethodPost, target, io.MultiReader(bytes.NewReader(raw), image), int64(len(raw))+m.Size)
}

func askUpdates[T ota.Status | ota.Offer](ctx context.Context, c Client, method, target string, content io.Reader, size int64) (value T, err error) {
	answer, err := c.do(ctx, method, "/v1/ota"+target, content, size)
	if err != nil {
		return value, err
	}
	defer answer.Close()
	if json.NewDecoder(answer).Decode(&value) != nil {
		return value, broken(ctx, "its answer was cut short")
	}
	return value, nil
}
