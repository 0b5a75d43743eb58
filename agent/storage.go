package agent

import (
	"cmp"
	"errors"
	"sync"
	"time"

	"github.com/bcdir/bcdir/internal/disk"
	"github.com/bcdir/bcdir/storage"
)

// storageCheck is how often the node looks for storage that has come, gone or filled.
const storageCheck = 2 * time.Second

// state is where the node keeps its records. It saves none in a folder whose
// partition is not mounted.
type state struct {
	*storage.Store
	folder *disk.Folder // nil for Config.Store

	mu      sync.Mutex
	checked bool  // Config.Store has passed its check
	warning error // what its latest check found
}

// newState returns nil if nothing is saved.
func newState(config Config) *state {
	switch {
	case config.Store != nil:
		return &state{Store: config.Store}
	case config.StateDir != "":
		return &state{Store: storage.Open(config.StateDir), folder: disk.NewFolder(config.StateDir, config.MountRecord)}
	}
	return nil
}

// open says why the records cannot be used. Their generation changes when they have
// become other records, which must be read before anything is saved over them.
func (s *state) open() (generation int, err error) {
	if s.folder == nil {
		return 1, nil
	}
	return s.folder.Open()
}

// check says why a save would fail. Raw flash that has passed is left alone,
// since endless reading would disturb its cells.
func (s *state) check() error {
	if s.folder != nil {
		_, err := s.open()
		return cmp.Or(err, errors.Unwrap(s.Check()))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.checked {
		s.warning = errors.Unwrap(s.Check())
		s.checked = canSave(s.warning)
	}
	return s.warning
}

// canSave reports whether saves work in spite of what a check found.
func canSave(found error) bool { return found == nil || errors.Is(found, storage.ErrShared) }

// checkStorage takes up records that have appeared, and brings the faults of storage up to date.
func (a *Agent) checkStorage() {
	if state := a.learner.state; state != nil {
		a.faults.set("storage", state.check())
		a.learner.load()
		_ = a.syncRevocations() // it is a fault of its own
	}
	if a.inbox != nil {
		a.checkInbox()
	}
}

func (a *Agent) checkInbox() { a.faults.set("objects are refused", a.inbox.Fault()) }

func (a *Agent) watchStorage() {
	for (a.learner.state != nil || a.inbox != nil) && pause(a.ctx, storageCheck) == nil {
		a.checkStorage()
	}
}
