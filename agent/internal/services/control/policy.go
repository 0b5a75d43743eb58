package control

import (
	"bytes"
	"context"
	"io"
	"net/http"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/posterior"
)

// PolicyRoutes serves /v1/policy.
func PolicyRoutes(node *agent.Agent) func(*http.ServeMux) {
	return func(mux *http.ServeMux) {
		mux.HandleFunc("GET /v1/policy", func(w http.ResponseWriter, r *http.Request) {
			_, err := query(r)
			var file []byte
			if err == nil {
				file, err = node.ExportPolicy()
			}
			if err != nil {
				refuse(w, err)
				return
			}
			w.Header().Set("Content-Type", "application/json")
			_, _ = w.Write(file) // the client has gone
		})
		imports := budget{left: 1}
		mux.HandleFunc("PUT /v1/policy", func(w http.ResponseWriter, r *http.Request) {
			if !imports.take(1) {
				refuse(w, worded{"another import is under way", agent.ErrBusy})
				return
			}
			defer imports.give(1)
			if err := importPolicy(node, r); err != nil {
				refuse(w, err)
				return
			}
			reply(w, http.StatusOK, node.Status().Policy)
		})
	}
}

func importPolicy(node *agent.Agent, r *http.Request) error {
	if _, err := query(r); err != nil {
		return err
	}
	file, err := io.ReadAll(io.LimitReader(r.Body, posterior.MaxSize+1))
	if err != nil {
		return invalid("the body was cut short")
	}
	return node.ImportPolicy(file)
}

// ExportPolicy returns what the agent has learned, as a file.
func (c Client) ExportPolicy(ctx context.Context) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, statusTimeout)
	defer cancel()
	answer, err := c.do(ctx, http.MethodGet, "/v1/policy", nil, 0)
	if err != nil {
		return nil, err
	}
	defer answer.Close()
	file, err := io.ReadAll(answer)
	if err != nil {
		return nil, broken(ctx, "its policy was cut short")
	}
	return file, nil
}

// ImportPolicy replaces what the agent has learned.
func (c Client) ImportPolicy(ctx context.Context, file []byte) error {
	answer, err := c.do(ctx, http.MethodPut, "/v1/policy", bytes.NewReader(file), int64(len(file)))
	if err != nil {
		return err
	}
	return answer.Close()
}
