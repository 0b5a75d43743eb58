package trial

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/board/gpsd"
)

// The kinds of object that trials use.
const (
	kindObject  = 1 // verified, and then discarded
	kindOrder   = 2 // asks for downlink messages
	kindReports = 3 // what the far end knows of those
)

// Node is the part of agent.Agent that trials need.
type Node interface {
	Send(context.Context, agent.Message) (agent.Result, error)
	PeerStatus(name string) (agent.PeerStatus, bool)
	Status() agent.Status
}

// Options describe the node that a Service runs on.
type Options struct {
	Version string
	// Serve lets peers ask this node to send.
	Serve bool
	// Position may be nil.
	Position func() (gpsd.Fix, error)
}

// Service runs a node's own trials, and its end of its peers'.
type Service struct {
	options Options
	config  agent.Config
	ctx     context.Context // ends, with the cause agent.ErrClosed, at Close
	close   context.CancelCauseFunc
	workers sync.WaitGroup

	mu      sync.Mutex
	node    Node
	running map[string]*run         // by peer
	serving map[string]*servedTrial // by peer
	free    map[string]time.Time    // by peer: when what it was sent is paid for at the link's rate
}

// New adds the trial's handlers to config. Start the node with that, and then call Attach.
func New(config *agent.Config, options Options) *Service {
	s := &Service{
		options: options, config: config.WithDefaults(),
		running: map[string]*run{}, serving: map[string]*servedTrial{}, free: map[string]time.Time{},
	}
	s.ctx, s.close = context.WithCancelCause(context.Background())
	if config.Handlers == nil {
		config.Handlers = map[uint8]agent.Handler{}
	}
	config.Handlers[kindObject], config.Handlers[kindOrder], config.Handlers[kindReports] = s.takeObject, s.takeOrder, s.takeReports
	return s
}

// Attach gives the service its node.
func (s *Service) Attach(node Node) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.node = node
}

// Close ends every trial, and waits until each message has its record.
func (s *Service) Close() {
	s.mu.Lock()
	s.close(agent.ErrClosed)
	s.mu.Unlock()
	s.workers.Wait()
}

// Run runs a trial, and gives emit each line of its log, one at a time. Ending
// ctx, or an error from emit, withdraws the messages under way. A trial that is
// refused at once has no lines.
func (s *Service) Run(ctx context.Context, plan Plan, emit func(Line) error) error {
	plan, err := plan.Complete(s.config.Scheme)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(s.ctx, func() { cancel(agent.ErrClosed) })()
	r, err := s.begin(plan, emit, cancel)
	if err != nil {
		return err
	}
	defer s.workers.Done()
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.running, plan.To)
	}()
	return r.run(ctx)
}

func (s *Service) begin(plan Plan, emit func(Line) error, abort context.CancelCauseFunc) (*run, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.ctx.Err() != nil:
		return nil, agent.ErrClosed
	case !s.knows(plan.To) && plan.roams():
		return nil, fmt.Errorf("%w %q; set fleet.interface to find roadside units", agent.ErrUnknownPeer, plan.To)
	case !s.knows(plan.To):
		return nil, fmt.Errorf("%w %q", agent.ErrUnknownPeer, plan.To)
	case plan.Size > s.config.Limits.ObjectSize:
		return nil, fmt.Errorf("%w: %d bytes, and this node's limits.object_size is %d", agent.ErrTooLarge, plan.Size, s.config.Limits.ObjectSize)
	case s.running[plan.To] != nil:
		return nil, busyError("a trial with " + plan.To + " is already running, and a second would spoil both")
	case s.running[agent.CurrentRSU] != nil || plan.roams() && len(s.running) > 0:
		return nil, busyError("another trial is running, and one with " + agent.CurrentRSU + " must run alone, since it may meet any peer")
	}
	r := newRun(s, plan, emit, abort)
	s.running[plan.To] = r
	s.workers.Add(1)
	return r, nil
}

// knows reports whether a trial can begin with a peer.
func (s *Service) knows(peer string) bool {
	_, known := s.node.PeerStatus(peer)
	return known || peer == agent.CurrentRSU && s.config.Interface != ""
}

// Stop makes the trial with a peer start no more messages, and reports whether there is one.
func (s *Service) Stop(peer string) bool {
	r := s.runWith(peer)
	if r != nil {
		r.stop(errStopped)
	}
	return r != nil
}

func (s *Service) runWith(peer string) *run {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.running[peer]
}

// runFor returns the trial that a peer's objects may belong to, or nil.
func (s *Service) runFor(peer string) *run {
	return cmp.Or(s.runWith(peer), s.runWith(agent.CurrentRSU))
}

var errStopped = errors.New("stopped")

type busyError string

func (e busyError) Error() string { return string(e) }
func (busyError) Unwrap() error   { return agent.ErrBusy }

// sleep waits until a time, and reports false if ctx ended first.
func sleep(ctx context.Context, until time.Time) bool {
	select {
	case <-time.After(time.Until(until)):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
