package control

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/internal/connlimit"
	"github.com/bcdir/bcdir/internal/disk"
	"github.com/bcdir/bcdir/internal/text"
)

const (
	maxFollowers   = 32
	maxConnections = 256 // more than all sends and followers, so that status is still answered
	stallTimeout   = 30 * time.Second
	closeTimeout   = 2 * time.Second
)

// Node is the part of agent.Agent that the API serves.
type Node interface {
	Send(context.Context, agent.Message) (agent.Result, error)
	Post(context.Context, agent.Message) (<-chan agent.Delivery, error)
	Follow(filter string) (*agent.Follower, error)
	Receive(context.Context) (agent.Arrival, error)
	PeerStatus(name string) (agent.PeerStatus, bool)
	Status() agent.Status
}

// Server answers requests for one node, and is the consumer of its arrivals.
type Server struct {
	node      Node
	config    agent.Config
	spool     spool
	feed      *feed
	admission *admission
	// topicAdmission shares the memory for bodies that have a topic, which never go to a file.
	topicAdmission *admission
	followers      budget

	http   http.Server
	stop   context.CancelFunc
	done   sync.WaitGroup
	failed chan error
}

// Serve starts answering on l for a node that was started with config. Each of
// routes adds further parts of the API.
func Serve(l net.Listener, node Node, config agent.Config, routes ...func(*http.ServeMux)) *Server {
	config = config.WithDefaults()
	s := &Server{
		node: node, config: config, feed: newFeed(), failed: make(chan error, 1),
		admission: newAdmission(config.Limits.ObjectSize), topicAdmission: newAdmission(wire.MaxTopicObject),
		followers: budget{left: maxFollowers},
		spool: spool{
			dirs:   []string{config.StateDir, os.TempDir()},
			state:  disk.NewFolder(config.StateDir, config.MountRecord),
			limit:  config.Limits.ObjectSize,
			memory: budget{left: spoolMemory},
		},
	}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /v1/status", func(w http.ResponseWriter, _ *http.Request) { reply(w, http.StatusOK, node.Status()) })
	mux.HandleFunc("POST /v1/send", s.send)
	mux.HandleFunc("GET /v1/arrivals", s.arrivals)
	mux.HandleFunc("GET /v1/follow", s.follow)
	for _, add := range routes {
		add(mux)
	}
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		refuse(w, fmt.Errorf("%w: %s %.80s; use GET /v1/status, POST /v1/send, GET /v1/arrivals or GET /v1/follow", errNoRoute, r.Method, r.URL.Path))
	})
	s.http = http.Server{
		Handler: guardBodies(mux), ReadHeaderTimeout: stallTimeout, IdleTimeout: stallTimeout, MaxHeaderBytes: 8 << 10,
		ConnContext: func(ctx context.Context, conn net.Conn) context.Context {
			return context.WithValue(ctx, connKey{}, conn)
		},
	}

	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	s.done.Go(func() { s.feed.fill(ctx, node) })
	s.done.Go(func() {
		if err := s.http.Serve(connlimit.Listen(l, maxConnections)); !errors.Is(err, http.ErrServerClosed) {
			s.failed <- fmt.Errorf("the local API stopped: %w", err)
		}
	})
	return s
}

// Failed yields an error if the listener breaks.
func (s *Server) Failed() <-chan error { return s.failed }

// Close closes the listener and ends every request. Close the node first, so
// that each sender is told what became of its object.
func (s *Server) Close() {
	s.stop()
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	if s.http.Shutdown(ctx) != nil {
		s.http.Close()
	}
	s.done.Wait()
}

// query returns the request's parameters, and refuses any that is unknown or repeated.
func query(r *http.Request, known ...string) (url.Values, error) {
	values, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, invalid("the query is malformed: %v", err)
	}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		if !slices.Contains(known, name) {
			return nil, invalid("unknown parameter %q; use %s", name, strings.Join(known, ", "))
		}
		if len(values[name]) > 1 {
			return nil, invalid("parameter %s is given twice", name)
		}
	}
	return values, nil
}

func invalid(format string, args ...any) error {
	return worded{fmt.Sprintf(format, args...), agent.ErrInvalid}
}

func refuse(w http.ResponseWriter, err error) {
	fault, status := classify(err)
	// Otherwise net/http would read on into the refused body before it answered.
	w.Header().Set("Connection", "close")
	reply(w, status, fault)
}

func reply[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = writeLine(w, body) // the client has gone
}

// startLines begins an answer in JSON Lines.
func startLines(w http.ResponseWriter) error {
	w.Header().Set("Content-Type", "application/x-ndjson")
	return http.NewResponseController(w).Flush()
}

// writeLine sends one line of JSON now, and gives up on a client that does not read.
func writeLine[T any](w http.ResponseWriter, line T) error {
	encoded, err := text.JSONLine(line)
	controller := http.NewResponseController(w)
	if err := errors.Join(err, controller.SetWriteDeadline(time.Now().Add(stallTimeout))); err != nil {
		return err
	}
	_, err = w.Write(encoded)
	return errors.Join(err, controller.Flush(), controller.SetWriteDeadline(time.Time{}))
}

// budget is an amount that requests share.
type budget struct {
	mu   sync.Mutex
	left int64
}

func (b *budget) take(n int64) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if n > b.left {
		return false
	}
	b.left -= n
	return true
}

func (b *budget) give(n int64) { b.take(-n) }
