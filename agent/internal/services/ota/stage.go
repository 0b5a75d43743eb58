package ota

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/bcdir/bcdir/agent/internal/services/ota/release"
	"github.com/bcdir/bcdir/agent/internal/syntax/units"
)

const (
	// saveDelay is how long the pieces of an unfinished fragment may go unsaved.
	saveDelay = time.Second
	// headroom is left free, for the records and for other programs.
	headroom = 4 << 20
	// copiesPerSave spaces the saves while fragments are copied from an earlier image.
	copiesPerSave = 32
)

// ErrNoSpace says that the disk has too little room for an image.
var ErrNoSpace = errors.New("not enough space")

func lacksSpace(err error) bool {
	return errors.Is(err, ErrNoSpace) || errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}

func (s *Service) checkRoom(need int64) error {
	if free, known := s.freeSpace(s.config.Dir); known && free < need+headroom {
		return fmt.Errorf("%w: the update needs %s free in %s, which has %s",
			ErrNoSpace, units.RoundSize(need+headroom), s.config.Dir, units.RoundSize(free))
	}
	return nil
}

// makeRoom finds space for the rest of the target. Earlier images only save
// airtime, so they go if that is what it takes.
func (s *Service) makeRoom() error {
	need := s.target.Size - s.target.bytesDone()
	err := s.checkRoom(need)
	if err == nil {
		return nil
	}
	superseded, installed := s.spaceOf(s.superseded), s.spaceOf(s.history.Image)
	if s.checkRoom(need-superseded-installed) != nil {
		return err
	}
	if s.checkRoom(need-superseded) != nil {
		if err := os.RemoveAll(s.fetchedDir(s.history.Image)); err != nil {
			return err
		}
		s.installed = nil
	}
	s.superseded = ""
	return cmp.Or(s.sweep(), s.checkRoom(need))
}

// spaceOf returns the bytes that deleting a fetched update would free.
func (s *Service) spaceOf(id string) (total int64) {
	entries, _ := os.ReadDir(s.fetchedDir(filepath.Base(id)))
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil {
			total += allocated(info)
		}
	}
	return total
}

// adopt makes m the target. The earlier one stays until it has been searched.
func (s *Service) adopt(m *release.Manifest) error {
	dir := s.fetchedDir(m.ID)
	if err := writeManifest(dir, m); err != nil {
		return err
	}
	if s.target != nil && (s.target.reused || s.superseded == "") {
		s.superseded = s.target.ID
	}
	s.target, s.installAt = resumeImage(dir, m, progress{}), time.Time{}
	s.log.Info().Uint64("version", m.Version).Int64("bytes", m.Size).Msg("fetching an update")
	if err := s.claimTarget(); err != nil {
		return err
	}
	return s.sweep()
}

// checkpoint syncs the image, and only then records what it holds.
func (s *Service) checkpoint() error {
	im := s.target
	if err := im.sync(); err != nil {
		return err
	}
	err := saveRecord(s, progressRecord, progress{im.ID, s.superseded, im.done, im.pieces, im.reused, im.staged})
	if err == nil {
		im.unsavedAt = time.Time{}
	}
	return err
}

// advance does the work on the target that needs no peer.
func (s *Service) advance() error {
	im := s.target
	if im == nil {
		return nil
	}
	if !s.installable(im.Head) { // it was installed some other way
		s.endJob()
		s.target, s.superseded = nil, ""
		return s.sweep()
	}
	if im.staged || s.distrust() != nil || s.job != nil && s.job.manifest {
		return nil
	}
	if s.job == nil {
		if best, _ := s.choose(); best != nil && best.ID != im.ID {
			return nil // a newer update may fit where this one does not
		}
		if err := s.makeRoom(); err != nil {
			return err
		}
	}
	if !im.reused {
		if err := s.during(stateFetching, s.reuseEarlier); err != nil {
			return err
		}
	}
	if im.left == 0 {
		return s.during(stateVerifying, func() error { return cmp.Or(s.copyFrom(im.dir), s.verify()) })
	}
	if !im.unsavedAt.IsZero() && time.Since(im.unsavedAt) >= saveDelay {
		return s.checkpoint()
	}
	return nil
}

func (s *Service) reuseEarlier() error {
	im := s.target
	// The file is empty, unless its record was lost.
	if err := im.audit(s.ctx); err != nil {
		return err
	}
	for _, id := range []string{s.history.Image, s.superseded} {
		if err := s.copyFrom(s.fetchedDir(id)); err != nil {
			return err
		}
	}
	if im.held > 0 {
		s.log.Info().Uint64("version", im.Version).Int64("bytes", im.held).Msg("reused fragments that were already here")
	}
	im.reused, s.superseded = true, ""
	if err := s.checkpoint(); err != nil {
		return err
	}
	return s.sweep()
}

func (s *Service) copyFrom(dir string) error {
	copies := 0
	return s.target.reuse(s.ctx, dir, func() error {
		if copies++; copies%copiesPerSave != 0 {
			return nil
		}
		s.announce()
		return s.checkpoint()
	})
}

// verify stages the target if all of it reads back right. What does not is fetched again.
func (s *Service) verify() error {
	im := s.target
	if err := im.audit(s.ctx); err != nil {
		return err
	}
	before := im.staged
	im.staged = im.held == im.Size
	if err := s.checkpoint(); err != nil {
		im.staged = false
		return err
	}
	if im.audited = im.staged; !im.staged {
		return fmt.Errorf("%d bytes of %s changed on the disk, and will be fetched again", im.Size-im.held, im.path())
	}
	if !before {
		s.log.Info().Uint64("version", im.Version).Str("path", im.path()).Msg("staged an update")
	}
	return nil
}
