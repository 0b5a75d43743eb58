package ota

import (
	"cmp"
	"encoding/json"
	"errors"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"github.com/bcdir/bcdir/agent/internal/services/ota/release"
	"github.com/bcdir/bcdir/storage"
)

const (
	progressRecord = "progress"
	recordVersion  = 1

	dirMode  = 0o750
	fileMode = 0o640
)

// progress is the record of a partial update. It claims nothing that has not
// been synced to the image's file.
type progress struct {
	ID         string `json:"id"`
	Superseded string `json:"superseded"`
	// Done has a bit for each verified fragment.
	Done []byte `json:"done"`
	// Pieces has, for some other fragments, a bit for each piece that has come.
	Pieces map[int]uint32 `json:"pieces"`
	// Reused says that earlier images have been searched for fragments.
	Reused bool `json:"reused"`
	Staged bool `json:"staged"`
}

func saveRecord[T storedHistory | progress](s *Service, name string, record T) error {
	payload, err := json.Marshal(record)
	if err != nil {
		return err
	}
	return s.store.Save(name, recordVersion, payload)
}

// readProgress takes a record that is beyond repair as empty, since the fragments can be found by their hashes.
func readProgress(dir string) (p progress, err error) {
	stored, err := storage.Open(dir).Load(progressRecord, recordVersion)
	if err != nil && !errors.Is(err, storage.ErrDamaged) && !errors.Is(err, storage.ErrNotFound) {
		return p, err
	}
	if json.Unmarshal(stored.Payload, &p) != nil {
		return progress{}, nil
	}
	return p, nil
}

// load reads the folder, once that works, and again whenever it has become
// another one. Until then nothing in it is changed, so what a newer release wrote is safe.
func (s *Service) load() error {
	generation, err := s.folder.Open()
	if generation != s.generation {
		s.unload()
	}
	if s.generation = generation; err != nil {
		return err
	}
	if s.loaded {
		if err := s.watchHistory(); err != nil || s.loaded {
			return err
		}
	}
	p, err := readProgress(s.config.Dir)
	if err != nil {
		return err
	}
	stored, whole, historyErr := readHistory(s.config.Dir)
	if historyErr != nil && !errors.Is(historyErr, errHistoryLost) {
		return historyErr
	}
	// What was published does not depend on the history, so it is offered without one.
	if err := cmp.Or(s.loadImages(publishedPrefix, s.loadPublished), historyErr); err != nil {
		return err
	}
	found := *cmp.Or(stored, new(history))
	s.history = found.merge(s.history)
	if err := s.loadImages(fetchedPrefix, func(dir string, m *release.Manifest, err error) { s.loadFetched(dir, m, err, p) }); err != nil {
		s.target, s.installed = nil, nil
		return err
	}
	if s.loaded = true; !whole || !reflect.DeepEqual(found, s.history) {
		_ = s.saveHistory(s.history) // watchHistory tries again
	}
	return cmp.Or(os.RemoveAll(filepath.Join(s.config.Dir, incomingName)), s.sweep())
}

// unload drops all that was read from the folder but the history, which load merges with the next.
func (s *Service) unload() {
	s.endJob()
	s.loaded, s.unsaved, s.target, s.superseded, s.installed = false, false, nil, "", nil
	s.mu.Lock()
	defer s.mu.Unlock()
	clear(s.published)
	for _, p := range s.peers {
		p.cancelOrder()
	}
}

// loadImages calls each for the folders with a prefix, with the manifest or else what is wrong with it.
func (s *Service) loadImages(prefix string, each func(dir string, m *release.Manifest, err error)) error {
	entries, err := os.ReadDir(s.config.Dir)
	for _, entry := range entries {
		if _, ours := updateID(entry.Name(), prefix); !ours {
			continue
		}
		dir := filepath.Join(s.config.Dir, entry.Name())
		m, err := release.Load(dir)
		_, unreadable := errors.AsType[*fs.PathError](err)
		if errors.Is(err, release.ErrNewer) || unreadable && !errors.Is(err, fs.ErrNotExist) && prefix == fetchedPrefix {
			return err
		}
		each(dir, m, err)
	}
	return err
}

func (s *Service) loadFetched(dir string, m *release.Manifest, err error, p progress) {
	switch {
	case err != nil:
		s.noisy.Warn().Err(err).Msg("an update has no good manifest, so it is not used")
	case dir != s.fetchedDir(m.ID) || slices.Contains(s.history.Withdrawn, m.ID):
	case m.ID == s.history.Image:
		s.installed = &m.Head
	case m.ID == p.ID, p.ID == "" && (s.target == nil || m.Version > s.target.Version): // the record may be lost
		s.target, s.superseded = resumeImage(dir, m, p), p.Superseded
	}
}

// updateID returns the id in a folder's name. Any other name is someone else's, and is left alone.
func updateID(name, prefix string) (id string, ok bool) {
	id, ok = strings.CutPrefix(name, prefix)
	return id, ok && len(id) == 32 && strings.Trim(id, "0123456789abcdef") == ""
}

// sweep deletes the folders that are no longer of use.
func (s *Service) sweep() error {
	keep := []string{s.history.Image, s.superseded}
	if s.target != nil {
		keep = append(keep, s.target.ID)
	}
	entries, err := os.ReadDir(s.config.Dir)
	for _, entry := range entries {
		publishedID, published := updateID(entry.Name(), publishedPrefix)
		fetchedID, fetched := updateID(entry.Name(), fetchedPrefix)
		if published && s.published[publishedID] == nil || fetched && !slices.Contains(keep, fetchedID) {
			err = cmp.Or(err, os.RemoveAll(filepath.Join(s.config.Dir, entry.Name())))
		}
	}
	return err
}

// fetchedDir escapes id, which may come from a record, so that nothing outside the folder is ever deleted.
func (s *Service) fetchedDir(id string) string {
	return filepath.Join(s.config.Dir, fetchedPrefix+url.PathEscape(id))
}
