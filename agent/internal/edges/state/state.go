// Package state is where a node keeps its records.
package state

import (
	"cmp"
	"errors"
	"sync"

	"github.com/bcdir/bcdir/internal/disk"
	"github.com/bcdir/bcdir/storage"
)

// Store saves no record in a folder whose partition is not mounted.
type Store struct {
	*storage.Store
	folder *disk.Folder // nil for a store that the caller opened

	mu      sync.Mutex
	checked bool  // such a store has passed its check
	warning error // what its latest check found
}

// New takes a store, or else a folder. With neither it returns nil, and nothing is saved.
func New(store *storage.Store, folder *disk.Folder) *Store {
	switch {
	case store != nil:
		return &Store{Store: store}
	case folder.Path() != "":
		return &Store{Store: storage.Open(folder.Path()), folder: folder}
	}
	return nil
}

// Open says why the records cannot be used. Their generation changes when they have
// become other records, which must be read before anything is saved over them.
func (s *Store) Open() (generation int, err error) {
	if s.folder == nil {
		return 1, nil
	}
	return s.folder.Open()
}

// Fault says why a save would fail. Raw flash that has passed is left alone,
// since endless reading would disturb its cells.
func (s *Store) Fault() error {
	if s.folder != nil {
		_, err := s.Open()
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

// Present reports whether a record that is not found does not exist. Raw flash may be still to come.
func (s *Store) Present() bool { return s.folder != nil || canSave(s.Fault()) }
