package ota

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/ota/release"
	"github.com/bcdir/bcdir/storage"
)

const (
	maxPublished = 8
	maxWithdrawn = 64

	// The folders in Config.Dir. Each holds a manifest and its image.
	publishedPrefix = "published-"
	fetchedPrefix   = "fetched-"
	incomingName    = "incoming"
)

// holding is a whole update that this node can serve.
type holding struct {
	release.Head
	dir string
}

// holdings returns all that the node offers, newest first. The caller holds mu.
func (s *Service) holdings() []holding {
	all := slices.Collect(maps.Values(s.published))
	for _, h := range s.shared {
		if _, twice := s.published[h.ID]; !twice {
			all = append(all, h)
		}
	}
	slices.SortFunc(all, func(a, b holding) int { return cmp.Or(cmp.Compare(b.Version, a.Version), cmp.Compare(a.ID, b.ID)) })
	return all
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
		if err := s.remember(func(h *history) {
			h.Withdrawn = slices.DeleteFunc(slices.Clone(h.Withdrawn), func(id string) bool { return id == m.ID })
		}); err != nil {
			return err
		}
		// The manifest comes last, and makes the folder count.
		if err := cmp.Or(makeDir(h.dir), os.Rename(filepath.Join(incoming, m.ImageName()), filepath.Join(h.dir, m.ImageName()))); err != nil {
			return err
		}
		if err := writeManifest(h.dir, m); err != nil {
			return err
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		s.published[m.ID] = h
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
	if err := makeDir(dir); err != nil {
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
	return out.Sync()
}

func writeManifest(dir string, m *release.Manifest) error {
	return storage.WriteFile(filepath.Join(dir, release.ManifestName), m.Bytes(), fileMode)
}

// Withdraw deletes the update with this version or id, whether it was published
// or fetched here. The node will not fetch it again.
func (s *Service) Withdraw(ctx context.Context, which string) (gone Offer, err error) {
	err = s.call(ctx, func() error {
		h, err := s.find(which)
		if err != nil {
			return err
		}
		gone = Describe(h)
		// The published copy goes first, so that a full disk cannot prevent it.
		dir := filepath.Join(s.config.Dir, publishedPrefix+h.ID)
		if err := os.Remove(filepath.Join(dir, release.ManifestName)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		s.mu.Lock()
		delete(s.published, h.ID)
		for _, p := range s.peers {
			if p.order != nil && p.order.from.ID == h.ID {
				p.cancelOrder()
			}
		}
		s.mu.Unlock()
		s.log.Info().Uint64("version", h.Version).Str("id", h.ID).Msg("withdrew an update")
		return errors.Join(os.RemoveAll(dir), s.disown(h.ID))
	})
	return gone, err
}

func (s *Service) disown(id string) error {
	if err := s.remember(func(h *history) {
		h.Withdrawn = append(slices.Clone(h.Withdrawn[max(0, len(h.Withdrawn)+1-maxWithdrawn):]), id)
		if h.Image == id {
			h.Image = ""
		}
	}); err != nil {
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
	if err := s.load(); err != nil {
		return release.Head{}, err
	}
	found := map[string]release.Head{}
	consider := func(h release.Head) {
		if which == strconv.FormatUint(h.Version, 10) || strings.EqualFold(which, h.ID) {
			found[h.ID] = h
		}
	}
	for _, h := range s.published {
		consider(h.Head)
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
