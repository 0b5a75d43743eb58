// Package outbox keeps files on disk until their peers have stored them.
//
// Each destination that has files has a lane: a goroutine that sends them in order. The
// receiver remembers how much it holds of each file and which files it has stored, so the
// sender writes nothing as a file travels, and after a restart it only has to ask.
package outbox

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/fault"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
	"github.com/bcdir/bcdir/internal/disk"
)

const (
	// DefaultQuota is the quota of a Config that has none.
	DefaultQuota = 256 << 20
	// MaxFiles bounds the files that wait, whatever their size.
	MaxFiles = 4096
	// tick is how often the service looks for storage and for peers that have come or gone.
	tick = time.Second
)

// Errors that the service wraps, beside those of package agent.
var (
	ErrFull     = errors.New("the outbox is full")
	ErrNotFound = errors.New("no such file is queued")
)

// Config describes an outbox.
type Config struct {
	// Dir holds the files. Its parent is never created.
	Dir string
	// Dedicated says that Dir was chosen for the outbox, so that its absence is a fault of its own.
	Dedicated bool
	// Quota bounds the bytes of all files that wait.
	Quota int64
}

// Node is the part of agent.Agent that files travel by.
type Node interface {
	Send(context.Context, agent.Message) (agent.Result, error)
	PeerStatus(name string) (agent.PeerStatus, bool)
	Status() agent.Status
}

// Service is a node's outbox.
type Service struct {
	config   Config
	node     Node
	settings agent.Config // the node's
	log      *fault.Log
	folder   *disk.Folder
	tasks    *task.Group
	wake     chan struct{}
	// enrolledAt is when the node was last seen to be enrolled.
	enrolledAt atomic.Pointer[time.Time]
	// loading is held while the folder is read, and comes before mu.
	loading sync.Mutex

	mu sync.Mutex
	// generation is that of the folder that files and traces describe, or zero before the first is read.
	generation int
	absence    error    // why the folder cannot be used
	refusal    error    // why the latest file was not taken, until there is room again
	files      []*entry // in the order that they are to go
	lastPlace  uint64
	lanes      map[laneKey]*lane
	traces     []*trace // the oldest first
	forgetting map[string]bool
	// These count what Add is still writing.
	adding      int
	addingBytes int64
}

// entry is a queued file. Service.mu guards all but its head.
type entry struct {
	head
	generation int
	// broken is why it can never be sent.
	broken error
	// stop ends the attempt that is under way, and is nil while there is none.
	stop context.CancelCauseFunc
	via  string // the peer of the latest attempt
	done int64  // the bytes that this peer holds
	// movedAt is when that last changed.
	movedAt time.Time
	// delivered says that only its removal from the disk is left.
	delivered bool

	lastErr  error
	failures int
	failedAt time.Time
	retryAt  time.Time
	retryMax time.Duration
}

// Start begins to send what the folder holds, by a node that was started with settings.
func Start(config Config, node Node, settings agent.Config) *Service {
	if dir, err := filepath.Abs(config.Dir); err == nil {
		config.Dir = dir
	}
	config.Quota = cmp.Or(config.Quota, DefaultQuota)
	s := &Service{
		config: config, node: node, settings: settings.WithDefaults(), log: fault.NewLog(settings.Log),
		folder: disk.NewFolder(config.Dir, settings.MountRecord), tasks: task.NewGroup(), wake: make(chan struct{}, 1),
		lanes: map[laneKey]*lane{}, forgetting: map[string]bool{},
	}
	_, _ = s.open() // Fault and List tell of a failure
	s.tasks.Go(s.run)
	return s
}

// Close stops all sending. It saves nothing: stopping and losing power take the same path.
func (s *Service) Close() { s.tasks.Stop(agent.ErrClosed) }

func (s *Service) run() {
	for ticker := time.Tick(tick); ; {
		if _, err := s.open(); err == nil {
			s.clearTraces()
		}
		select {
		case <-ticker:
		case <-s.wake:
		case <-s.tasks.Done():
			return
		}
	}
}

// Fault says why the outbox takes no files or cannot send one, or is nil. A peer that is
// only out of range is no fault. It never waits for the disk.
func (s *Service) Fault() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	// The state folder has a warning of its own.
	if s.absence != nil && (s.config.Dedicated || len(s.files) > 0 || !errors.Is(s.absence, disk.ErrAbsent)) {
		return s.absence
	}
	if s.refusal != nil {
		return fmt.Errorf("outbox: a file was refused: %w", s.refusal)
	}
	for _, e := range s.files {
		if err := cmp.Or(e.broken, e.lastErr); e.broken != nil || e.failures > 0 && !e.movedAt.After(e.failedAt) {
			return fmt.Errorf("outbox: file %s is held up: %w; see bcdir outbox list", formatID(e.id), err)
		}
	}
	return nil
}
