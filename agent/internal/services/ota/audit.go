package ota

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/bcdir/bcdir/agent/internal/services/ota/release"
)

// auditPause spaces the audits of an update whose files look unchanged, so that a
// peer's complaints cannot keep the disk busy.
const auditPause = 10 * time.Minute

// publication is an update that was published here. Service.mu guards it, and
// only run changes it, but for doubted.
type publication struct {
	holding
	// fault says why it is not offered. Its head may then hold only the id.
	fault error
	// stamp describes its files as they were when they were last read back.
	stamp string
	// doubted is set when a read has failed, or a peer has found a fragment corrupt.
	doubted bool
	auditAt time.Time // the earliest for the next audit, unless the stamp changes
}

// loadPublished leaves out a folder with no manifest, which a publication or a withdrawal that was cut off has left.
func (s *Service) loadPublished(dir string, m *release.Manifest, err error) {
	id := strings.TrimPrefix(filepath.Base(dir), publishedPrefix)
	if errors.Is(err, fs.ErrNotExist) || err == nil && m.ID != id || s.published[id] != nil {
		return
	}
	p := &publication{holding: holding{release.Head{ID: id}, dir}}
	if err == nil {
		p.Head, err = m.Head, checkSize(m.Head, dir)
	}
	p.fault = unservable(p.Head, err)
	s.folder.Keep()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.published[id], s.involved = p, true
}

func unservable(h release.Head, err error) error {
	if err == nil {
		return nil
	}
	name := "update"
	if h.Version != 0 {
		name = fmt.Sprint("version ", h.Version)
	}
	return fmt.Errorf("the published %s cannot be read, so it is not offered: %w; publish it again, or run bcdir ota withdraw %s", name, err, h.ID)
}

func checkSize(h release.Head, dir string) error {
	path := filepath.Join(dir, h.ImageName())
	info, err := os.Stat(path)
	if err == nil && info.Size() < h.Size {
		return fmt.Errorf("%s has only %d of its %d bytes", path, info.Size(), h.Size)
	}
	return err
}

func stampOf(h holding) (stamp string) {
	for _, name := range []string{release.ManifestName, h.ImageName()} {
		if info, err := os.Stat(filepath.Join(h.dir, name)); err == nil {
			stamp += fmt.Sprintln(name, info.Size(), info.Mode(), info.ModTime().UnixNano())
		}
	}
	return stamp + "."
}

// doubt asks for an audit of the publications with a version. The caller holds mu.
func (s *Service) doubt(version uint64) {
	for _, p := range s.published {
		p.doubted = p.doubted || p.Version == version
	}
}

// auditPublished starts to read back one publication that is new to this run, has
// changed or is in doubt. It is offered meanwhile.
func (s *Service) auditPublished() {
	for _, p := range s.published {
		if s.auditing {
			return
		}
		stamp := stampOf(p.holding)
		s.mu.Lock()
		if again := (p.doubted || p.fault != nil) && !time.Now().Before(p.auditAt); again || stamp != p.stamp {
			if again {
				p.auditAt = time.Now().Add(auditPause)
			}
			s.auditing, p.stamp, p.doubted = true, stamp, false
			h := p.holding
			s.spawn(func() { s.audit(p, h) })
		}
		s.mu.Unlock()
	}
}

func (s *Service) audit(p *publication, h holding) {
	head, err := readBack(s.ctx, h)
	_ = s.call(s.ctx, func() error { // it fails only at Close
		s.mu.Lock()
		defer s.mu.Unlock()
		s.auditing, p.Head, p.fault = false, head, unservable(head, err)
		return nil
	})
}

// readBack checks an update's files against each other, and returns the best head that it knows.
func readBack(ctx context.Context, h holding) (release.Head, error) {
	m, err := release.Load(h.dir)
	if err != nil {
		return h.Head, err
	} else if m.ID != h.ID {
		return h.Head, fmt.Errorf("%s holds the manifest of another update", h.dir)
	}
	image, err := os.Open(filepath.Join(h.dir, m.ImageName()))
	if err != nil {
		return m.Head, err
	}
	defer image.Close()
	buffer := make([]byte, pieceSize)
	for _, f := range m.Fragments {
		if ok, err := f.Copy(io.Discard, image, buffer); err != nil {
			return m.Head, err
		} else if !ok {
			return m.Head, fmt.Errorf("%s is damaged in the %d bytes from %d", image.Name(), f.Size, f.Offset)
		}
		if ctx.Err() != nil {
			break // nobody waits for the verdict
		}
	}
	return m.Head, nil
}
