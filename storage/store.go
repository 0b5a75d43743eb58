// Package storage keeps small records that survive a power cut.
//
// Each record has a version, a checksum and two copies. A save replaces the
// older copy, so the previous good one is there to fall back on. After a power
// cut at any moment, the old record or the new one opens whole.
package storage

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"sync"
)

// Errors that [Store.Load] and [Store.Save] wrap. Test with [errors.Is].
var (
	// ErrNotFound means that there is no copy of the record.
	ErrNotFound = errors.New("not found")
	// ErrDamaged means that a copy is not what was saved.
	ErrDamaged = errors.New("damaged")
	// ErrNewer means that a later release wrote the record. It is left as it is.
	ErrNewer = errors.New("written by a newer release")
)

// Record is what [Store.Load] found.
type Record struct {
	Version uint16
	Payload []byte
	// Damage is set when one copy was damaged and the other was used, so the
	// record may be one save behind. It wraps [ErrDamaged].
	Damage error
}

// medium holds two slots, 0 and 1, for each name. It knows nothing of what is
// in them.
type medium interface {
	// read returns a slot's bytes, cut short after maxEnvelope+1. Its error
	// wraps ErrNotFound if the slot is empty, or ErrDamaged if the bytes are
	// lost. Any other error means that the slot could not be looked at.
	read(name string, slot int) ([]byte, error)
	// write replaces a slot's bytes, durably once it returns nil. However it
	// fails, it harms no other slot.
	write(name string, slot int, data []byte) error
	// locate says where a slot is, for messages.
	locate(name string, slot int) string
	// check says why a write would fail now, without writing.
	check() error
}

// Store is a set of named records. It is safe for concurrent use, but only one
// Store at a time may save to a directory or partition.
type Store struct {
	mu     sync.Mutex
	medium medium
}

// Open returns the store in dir, without touching the disk. It never creates
// dir, which may be on a partition that has yet to mount. While dir is missing,
// full or read-only, Save fails; it works again as soon as dir does.
func Open(dir string) *Store {
	return &Store{medium: directory{osFiles{}, dir}}
}

// Check says why saving cannot work now, and how to mend that. It writes
// nothing, so a save may still fail after it has returned nil. On raw flash it
// also names a block of other data, with [ErrShared] if saves have room beside it.
func (s *Store) Check() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.medium.check(); err != nil {
		return fmt.Errorf("storage: %w", err)
	}
	return nil
}

// Save stores payload, at most 1 MiB, and returns once it is durable. A name is
// 1 to 64 of the characters a-z, A-Z, 0-9, '.', '_' and '-', and does not start
// with a dot. If the stored record has a higher version or a newer envelope,
// Save leaves it alone and returns [ErrNewer].
func (s *Store) Save(name string, version uint16, payload []byte) error {
	if len(payload) > maxPayload {
		return fmt.Errorf("storage: save %q: the payload has %d bytes, and the limit is %d", name, len(payload), maxPayload)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	found, err := s.survey(name, version)
	if err == nil {
		next := envelope{name: name, sequence: found.latest.sequence + 1, version: version, payload: payload}.encode()
		err = s.medium.write(name, found.spare, next)
		if err == nil && found.latest.sequence == 0 && found.damage != nil {
			// The count has begun again. Replace the other copy too, lest it
			// turn readable and outrank this one.
			err = s.medium.write(name, 1-found.spare, next)
		}
	}
	if err != nil {
		return fmt.Errorf("storage: save %q: %w", name, err)
	}
	return nil
}

// Load returns the latest good copy of a record. It returns [ErrNotFound] if
// there is no copy, [ErrDamaged] if none is good, and [ErrNewer] if the version
// is above maxVersion or the envelope is newer than this package.
func (s *Store) Load(name string, maxVersion uint16) (Record, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	found, err := s.survey(name, maxVersion)
	if err == nil && found.latest.sequence == 0 {
		err = cmp.Or(found.damage, ErrNotFound)
	}
	if err != nil {
		return Record{}, fmt.Errorf("storage: load %q: %w", name, err)
	}
	return Record{Version: found.latest.version, Payload: found.latest.payload, Damage: found.damage}, nil
}

// copies is the state of a record's two slots.
type copies struct {
	latest envelope // sequence 0 if no copy is good
	spare  int      // the slot that latest is not in
	damage error
}

// survey reads both slots. Nothing is cached, because the medium may have been
// mounted, replaced or damaged since the last call.
func (s *Store) survey(name string, maxVersion uint16) (found copies, err error) {
	if err := checkName(name); err != nil {
		return copies{}, err
	}
	for slot := range 2 {
		e, err := s.readCopy(name, slot, maxVersion)
		switch {
		case errors.Is(err, ErrNotFound):
		case errors.Is(err, ErrDamaged) && found.damage != nil:
			found.damage = fmt.Errorf("%w; %w", found.damage, err)
		case errors.Is(err, ErrDamaged):
			found.damage = err
		case err != nil:
			return copies{}, err
		case e.sequence > found.latest.sequence:
			found.latest, found.spare = e, 1-slot
		}
	}
	return found, nil
}

func (s *Store) readCopy(name string, slot int, maxVersion uint16) (envelope, error) {
	data, err := s.medium.read(name, slot)
	if err != nil {
		return envelope{}, err
	}
	e, err := decodeEnvelope(data)
	switch {
	case err != nil:
	case e.name != name:
		err = fmt.Errorf("%w: it holds the record %q", ErrDamaged, e.name)
	case e.version > maxVersion:
		err = fmt.Errorf("%w: it has version %d, and this program knows up to %d", ErrNewer, e.version, maxVersion)
	default:
		return e, nil
	}
	return envelope{}, fmt.Errorf("%s: %w", s.medium.locate(name, slot), err)
}

func checkName(name string) error {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-"
	if name == "" || len(name) > maxName || name[0] == '.' || strings.Trim(name, allowed) != "" {
		return fmt.Errorf("a name must be 1 to %d letters, digits, '.', '_' or '-', and not start with a dot", maxName)
	}
	return nil
}
