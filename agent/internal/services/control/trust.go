package control

import (
	"bytes"
	"context"
	"io"
	"net/http"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
)

// TrustRoutes serves what changes whom the node trusts. reload reads its config again.
func TrustRoutes(node *agent.Agent, reload func() error) func(*http.ServeMux) {
	return func(mux *http.ServeMux) {
		serve := func(pattern string, change func(*http.Request) error) {
			mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
				_, err := query(r)
				if err == nil {
					err = change(r)
				}
				if err != nil {
					refuse(w, invalid("%v", err))
					return
				}
				reply(w, http.StatusOK, node.Status())
			})
		}
		serve("POST /v1/reload", func(*http.Request) error { return reload() })
		serve("PUT /v1/revocations", func(r *http.Request) error {
			list, err := io.ReadAll(io.LimitReader(r.Body, fleet.MaxListSize+1))
			if err == nil {
				_, err = node.Revoke(list)
			}
			return err
		})
	}
}

// Reload makes the agent read its peers and trust again.
func (c Client) Reload(ctx context.Context) error {
	return c.change(ctx, http.MethodPost, "/v1/reload", nil)
}

// Revoke gives the agent a revocation list.
func (c Client) Revoke(ctx context.Context, list []byte) error {
	return c.change(ctx, http.MethodPut, "/v1/revocations", list)
}

func (c Client) change(ctx context.Context, method, target string, body []byte) error {
	ctx, cancel := context.WithTimeout(ctx, statusTimeout)
	defer cancel()
	answer, err := c.do(ctx, method, target, bytes.NewReader(body), int64(len(body)))
	if err != nil {
		return err
	}
	return answer.Close()
}
