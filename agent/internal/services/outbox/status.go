package outbox

import (
	"cmp"
	"context"
	"encoding/hex"
	"fmt"
	"slices"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/internal/text"
)

// The values of File.State.
const (
	StateQueued   = "queued"   // it waits for its turn
	StateAbsent   = "absent"   // its peer is not connected, or no roadside unit is in range
	StateMetered  = "metered"  // only metered paths answer, and it may not use them
	StateSending  = "sending"  // it is on its way
	StateRetrying = "retrying" // the last attempt failed, and the next is yet to come
	StateBroken   = "broken"   // it can never be sent
)

// File describes a queued file.
type File struct {
	ID     string `json:"id"`
	To     string `json:"to"`
	Name   string `json:"name"`
	Bytes  int64  `json:"bytes"`
	SHA256 string `json:"sha256"`
	// QueuedAt is by the node's clock, which may have been wrong.
	QueuedAt     time.Time `json:"queued_at"`
	AllowMetered bool      `json:"allow_metered"`
	State        string    `json:"state"`
	// BytesDone is what the peer that is named by Via last said that it holds.
	BytesDone int64  `json:"bytes_done"`
	Via       string `json:"via,omitempty"`
	// Failures and Error count from the start of the agent.
	Failures int    `json:"failures"`
	Error    string `json:"error,omitempty"`
}

// Listing is the whole outbox.
type Listing struct {
	Bytes int64  `json:"bytes"`
	Quota int64  `json:"quota"`
	Files []File `json:"files"`
}

// List returns the files that wait, in the order that they are to go. It fails while the folder cannot be read.
func (s *Service) List() (Listing, error) {
	if _, err := s.open(); err != nil {
		return Listing{}, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	peers := map[string]agent.PeerStatus{}
	l := Listing{Bytes: s.used(), Quota: s.config.Quota, Files: make([]File, len(s.files))}
	for i, e := range s.files {
		if _, asked := peers[e.To]; !asked {
			peers[e.To] = s.peer(e.To)
		}
		l.Files[i] = s.describe(e, peers[e.To])
	}
	return l, nil
}

// Cancel removes a file for good. One that was on its way may have arrived all the same.
func (s *Service) Cancel(id string) (File, error) {
	if _, err := s.open(); cmp.Or(context.Cause(s.tasks), err) != nil {
		return File{}, cmp.Or(context.Cause(s.tasks), err)
	}
	s.mu.Lock()
	i := slices.IndexFunc(s.files, func(e *entry) bool { return formatID(e.id) == id })
	if i < 0 {
		s.mu.Unlock()
		return File{}, fmt.Errorf("%w as %.40q; it may have been delivered, and bcdir outbox list shows those that wait", ErrNotFound, id)
	}
	e := s.files[i]
	f := s.describe(e, s.peer(e.To))
	s.mu.Unlock()
	if err := s.remove(e, errCancelled); err != nil {
		return File{}, fmt.Errorf("cancelling %s: %w", id, err)
	}
	return f, nil
}

// describe needs mu.
func (s *Service) describe(e *entry, peer agent.PeerStatus) File {
	f := File{
		ID: formatID(e.id), To: e.To, Name: e.Name, Bytes: e.size, SHA256: hex.EncodeToString(e.sum[:]), QueuedAt: e.time(),
		AllowMetered: e.AllowMetered, BytesDone: e.done, Via: e.via, Failures: e.failures,
	}
	free := slices.ContainsFunc(peer.Paths, func(p agent.PathStatus) bool { return p.Connected && !p.Metered })
	switch {
	case e.broken != nil:
		f.State = StateBroken
	case !peer.Connected:
		f.State, f.Error = StateAbsent, peer.Error
	case e.stop == nil && e.failures > 0:
		f.State = StateRetrying
	case e.stop == nil:
		f.State = StateQueued
	case !free && !e.AllowMetered && !s.settings.Metered.Bulk && time.Since(e.movedAt) > tick:
		f.State = StateMetered // the end that dials may allow bulk, and only movement tells the other end so
	default:
		f.State = StateSending
	}
	if err := cmp.Or(e.broken, e.lastErr); err != nil {
		f.Error = text.Printable(err.Error())
	}
	return f
}
