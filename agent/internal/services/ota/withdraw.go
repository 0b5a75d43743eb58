package ota

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/ota/release"
	"github.com/bcdir/bcdir/internal/disk"
)

// Withdraw deletes the update with this version or id, whether it was published
// or fetched here. The node will not fetch it again.
func (s *Service) Withdraw(ctx context.Context, which string) (gone Offer, err error) {
	err = s.call(ctx, func() error {
		fault := s.refresh() // most faults leave the folder usable
		h, err := s.find(which)
		switch {
		case !s.loaded && s.published[h.ID] == nil:
			return fault
		case err != nil:
			return err
		case s.installing && s.target != nil && s.target.ID == h.ID:
			return fmt.Errorf("version %d is being installed; withdraw it once the installer has ended", h.Version)
		}
		// The published copy goes first, so that a full disk cannot prevent it.
		if err := s.unpublish(h.ID); err != nil {
			return err
		}
		if gone = Describe(h); s.loaded {
			fault = s.disown(h.ID)
		}
		if fault != nil {
			return fmt.Errorf("version %d is not published here now, but its withdrawal cannot be recorded: %w", h.Version, fault)
		}
		s.log.Info().Uint64("version", h.Version).Str("id", h.ID).Msg("withdrew an update")
		return nil
	})
	return gone, err
}

func (s *Service) unpublish(id string) error {
	p := s.published[id]
	if p != nil {
		if err := os.Remove(filepath.Join(p.dir, release.ManifestName)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		if err := disk.SyncDir(p.dir); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	s.mu.Lock()
	delete(s.published, id)
	for _, peer := range s.peers {
		if peer.order != nil && peer.order.from.ID == id {
			peer.cancelOrder()
		}
	}
	s.mu.Unlock()
	if p == nil {
		return nil
	}
	return os.RemoveAll(p.dir)
}

func (s *Service) disown(id string) error {
	if err := s.remember(func(h *history) { h.withdraw(id) }); err != nil {
		return err
	}
	if s.history.Image == "" {
		s.installed = nil
	}
	if s.target != nil && s.target.ID == id {
		s.endJob()
		s.target, s.superseded = nil, ""
	}
	s.resumeAt = s.resumeAt.Add(-faultPause)
	return s.sweep()
}

func (s *Service) find(which string) (release.Head, error) {
	version, _ := release.ParseVersion(which) // no update has version zero
	found := map[string]release.Head{}
	consider := func(h release.Head) {
		if h.Version != 0 && h.Version == version || strings.EqualFold(which, h.ID) {
			found[h.ID] = h
		}
	}
	if o := s.history.Outcome; s.failed() { // its image may have gone
		consider(release.Head{ID: o.ID, Version: o.Version, Size: o.Size})
	}
	for _, p := range s.published {
		consider(p.Head)
	}
	if s.target != nil {
		consider(s.target.Head)
	}
	if s.installed != nil {
		consider(*s.installed)
	}
	switch ids := slices.Sorted(maps.Keys(found)); len(ids) {
	case 0:
		return release.Head{}, fmt.Errorf("this node has no update %.40q; bcdir ota list shows what it has", which)
	case 1:
		return found[ids[0]], nil
	default:
		return release.Head{}, fmt.Errorf("%w: several updates have version %s; name one by its id: %s", agent.ErrInvalid, which, strings.Join(ids, ", "))
	}
}
