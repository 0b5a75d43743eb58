package metrics

import (
	"fmt"
	"net"
	"net/http"
	"time"

	"github.com/bcdir/bcdir/internal/connlimit"
)

const (
	maxConnections = 32
	timeout        = 10 * time.Second
)

// Serve answers GET /metrics, and nothing else, on a TCP address until the server is closed.
func Serve(address string, metrics http.Handler) (*http.Server, error) {
	l, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("metrics.listen: %w", err)
	}
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", metrics)
	server := &http.Server{Addr: l.Addr().String(), Handler: mux, ReadTimeout: timeout, WriteTimeout: timeout, MaxHeaderBytes: 8 << 10}
	go func() { _ = server.Serve(connlimit.Listen(l, maxConnections)) }() // it retries what can pass
	return server, nil
}
