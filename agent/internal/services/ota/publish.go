package ota

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/bcdir/bcdir/agent/internal/services/ota/release"
	"github.com/bcdir/bcdir/internal/disk"
	"github.com/bcdir/bcdir/storage"
)

const (
	maxPublished = 8
	maxWithdrawn = 64

	// The folders in Config.Dir. Each holds a manifest and its image.
	publishedPrefix = "published-"
	fetchedPrefix   = "fetched-"
	incomingName    = "publishing.tmp"
)

// holding is a whole update that this node can serve.
type holding struct {
	release.Head
	dir string
}

// holdings returns all that the node offers, newest first. The caller holds mu.
func (s *Service) holdings() []holding {
	var all []holding
	for id, p := range s.published {
		if s.serves(id) {
			all = append(all, p.holding)
		}
	}
	for _, h := range s.shared {
		if !s.serves(h.ID) {
			all = append(all, h)
		}
	}
	slices.SortFunc(all, func(a, b holding) int { return cmp.Or(cmp.Compare(b.Version, a.Version), cmp.Compare(a.ID, b.ID)) })
	return all
}

// serves reports whether an update is published here and can be read. The caller holds mu.
func (s *Service) serves(id string) bool {
	return s.published[id] != nil && s.published[id].fault == nil
}

// PublishDir publishes the update that release.Pack wrote to dir.
func (s *Service) PublishDir(ctx context.Context, dir string) error {
	m, err := release.Load(dir)
	if err != nil {
		return err
	}
	image, err := os.Open(filepath.Join(dir, m.ImageName()))
	if err != nil {
		return err
	}
	defer image.Close()
	_, err = s.Publish(ctx, m, image)
	return err
}

// Publish checks an image against its manifest, keeps a copy, and offers it to
// every peer. The node need not trust its key. Publishing an update again
// replaces the copy.
func (s *Service) Publish(ctx context.Context, m *release.Manifest, image io.Reader) (Offer, error) {
	if err := s.publishing.Acquire(ctx, 1); err != nil {
		return Offer{}, err
	}
	defer s.publishing.Release(1)
	if err := s.call(ctx, func() error { return s.admit(m) }); err != nil {
		return Offer{}, err
	}
	incoming := filepath.Join(s.config.Dir, incomingName)
	defer os.RemoveAll(incoming)
	if err := receive(incoming, m, image); err != nil {
		return Offer{}, err
	}
	return Describe(m.Head), s.call(ctx, func() error {
		h := holding{m.Head, filepath.Join(s.config.Dir, publishedPrefix+m.ID)}
		if err := s.load(); err != nil {
			return err
		}
		if err := s.remember(func(h *history) {
			h.Withdrawn = slices.DeleteFunc(slices.Clone(h.Withdrawn), func(id string) bool { return id == m.ID })
		}); err != nil {
			return err
		}
		if err := moveIn(incoming, h.dir, m); err != nil {
			return err
		}
		s.folder.Keep()
		p := &publication{holding: h, stamp: stampOf(h)}
		s.mu.Lock()
		defer s.mu.Unlock()
		s.published[m.ID], s.involved = p, true
		s.log.Info().Uint64("version", m.Version).Str("id", m.ID).Msg("published an update")
		return nil
	})
}

func (s *Service) admit(m *release.Manifest) error {
	if err := s.load(); err != nil {
		return err
	}
	if _, again := s.published[m.ID]; !again && len(s.published) >= maxPublished {
		return fmt.Errorf("%d updates are published, which is the limit; withdraw one", maxPublished)
	}
	return s.checkRoom(m.Size)
}

func receive(dir string, m *release.Manifest, image io.Reader) error {
	if err := os.Mkdir(dir, dirMode); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	out, err := os.OpenFile(filepath.Join(dir, m.ImageName()), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, fileMode)
	if err != nil {
		return err
	}
	defer out.Close()
	buffer := make([]byte, pieceSize)
	for _, f := range m.Fragments {
		if ok, err := f.Copy(out, image, buffer); err != nil {
			return err
		} else if !ok {
			return fmt.Errorf("the image does not match its manifest in the %d bytes from %d; copy or pack it again", f.Size, f.Offset)
		}
	}
	if n, _ := io.ReadFull(image, buffer[:1]); n > 0 {
		return fmt.Errorf("the image is longer than the %d bytes in its manifest; copy or pack it again", m.Size)
	}
	return disk.Sync(out)
}

// moveIn completes a publication. The manifest makes the folder count, so it comes once the image's name is durable.
func moveIn(incoming, dir string, m *release.Manifest) error {
	if err := os.Mkdir(dir, dirMode); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	if err := os.Rename(filepath.Join(incoming, m.ImageName()), filepath.Join(dir, m.ImageName())); err != nil {
		return err
	}
	if err := disk.SyncDir(dir); err != nil {
		return err
	}
	return writeManifest(dir, m)
}

// writeManifest makes dir if it is missing.
func writeManifest(dir string, m *release.Manifest) error {
	if err := disk.MakeDir(dir, dirMode); err != nil {
		return err
	}
	return storage.WriteFile(filepath.Join(dir, release.ManifestName), m.Bytes(), fileMode)
}
