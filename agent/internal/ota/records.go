package ota

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/bcdir/bcdir/agent/internal/ota/release"
	"github.com/bcdir/bcdir/storage"
)

const (
	historyRecord  = "history"
	progressRecord = "progress"
	recordVersion  = 1

	dirMode  = 0o750
	fileMode = 0o640
)

// history is the record of what has been decided and installed.
type history struct {
	// Installed is the highest version that an installer took, and Image the id
	// of its update while that is kept.
	Installed uint64             `json:"installed"`
	Image     string             `json:"image"`
	Outcome   outcome            `json:"outcome"`
	Rotations []release.Rotation `json:"rotations"`
	Withdrawn []string           `json:"withdrawn"`
}

// outcome is what became of the last hand-off.
type outcome struct {
	ID      string `json:"id"`
	Version uint64 `json:"version"`
	Size    int64  `json:"size"`
	State   string `json:"state"`
	Error   string `json:"error"`
	// Starts counts hand-offs in a row that never ended.
	Starts int `json:"starts"`
	// Boot names the boot in which the installer ran, until a later one is seen.
	Boot string `json:"boot"`
	// Before is the version that was installed until then.
	Before uint64 `json:"before"`
}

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

func saveRecord[T history | progress](s *Service, name string, record T) error {
	payload, err := json.Marshal(record)
	if err != nil {
		return err
	}
	return s.store.Save(name, recordVersion, payload)
}

// loadRecord takes a record that is beyond repair as empty.
func loadRecord[T history | progress](s *Service, name string) (record T, err error) {
	stored, err := s.store.Load(name, recordVersion)
	if err == nil && json.Unmarshal(stored.Payload, &record) != nil {
		record, err = *new(T), fmt.Errorf("%s: %w", name, storage.ErrDamaged)
	}
	if damage := cmp.Or(stored.Damage, err); errors.Is(damage, storage.ErrDamaged) {
		s.noisy.Warn().Err(damage).Msg("a record of updates is damaged")
		return record, nil
	} else if errors.Is(err, storage.ErrNotFound) {
		return record, nil
	}
	return record, err
}

// remember changes the history, on disk first.
func (s *Service) remember(change func(*history)) error {
	next := s.history
	if change(&next); reflect.DeepEqual(next, s.history) {
		return nil
	}
	if err := saveRecord(s, historyRecord, next); err != nil {
		return err
	}
	s.history = next
	return nil
}

// load reads the folder, once that works. Until then nothing in it is changed,
// so what a newer release wrote is safe.
func (s *Service) load() (err error) {
	if s.loaded {
		return nil
	}
	if s.config.Dir, err = filepath.Abs(s.config.Dir); err != nil {
		return err
	}
	if err := cmp.Or(makeDir(s.config.Dir), s.readVersion()); err != nil {
		return err
	}
	p, err := loadRecord[progress](s, progressRecord)
	if err != nil {
		return err
	}
	if s.history, err = loadRecord[history](s, historyRecord); err != nil {
		return err
	}
	entries, err := os.ReadDir(s.config.Dir)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if err := s.loadFolder(entry.Name(), p); err != nil {
			return err
		}
	}
	if err := s.resumeOutcome(); err != nil {
		return err
	}
	s.loaded = true
	return cmp.Or(os.RemoveAll(filepath.Join(s.config.Dir, incomingName)), s.sweep())
}

func (s *Service) loadFolder(name string, p progress) error {
	if !strings.HasPrefix(name, publishedPrefix) && !strings.HasPrefix(name, fetchedPrefix) {
		return nil
	}
	dir := filepath.Join(s.config.Dir, name)
	m, err := release.Load(dir)
	_, unreadable := errors.AsType[*fs.PathError](err)
	switch {
	case errors.Is(err, release.ErrNewer), unreadable && !errors.Is(err, fs.ErrNotExist):
		return err
	case err != nil:
		s.noisy.Warn().Err(err).Msg("an update has no good manifest, so it is not used")
	case name == publishedPrefix+m.ID:
		s.mu.Lock()
		defer s.mu.Unlock()
		s.published[m.ID] = holding{m.Head, dir}
	case name != fetchedPrefix+m.ID || slices.Contains(s.history.Withdrawn, m.ID):
	case m.ID == s.history.Image:
		s.installed = &m.Head
	case m.ID == p.ID, p.ID == "" && (s.target == nil || m.Version > s.target.Version): // the record may be lost
		s.target, s.superseded = resumeImage(dir, m, p), p.Superseded
	}
	return nil
}

// sweep deletes the folders that are no longer of use.
func (s *Service) sweep() error {
	keep := []string{fetchedPrefix + s.history.Image, fetchedPrefix + s.superseded}
	if s.target != nil {
		keep = append(keep, fetchedPrefix+s.target.ID)
	}
	entries, err := os.ReadDir(s.config.Dir)
	for _, entry := range entries {
		id, published := strings.CutPrefix(entry.Name(), publishedPrefix)
		if _, offered := s.published[id]; published && !offered || strings.HasPrefix(id, fetchedPrefix) && !slices.Contains(keep, id) {
			err = cmp.Or(err, os.RemoveAll(filepath.Join(s.config.Dir, entry.Name())))
		}
	}
	return err
}

// fetchedDir escapes id, which may come from a record, so that nothing outside the folder is ever deleted.
func (s *Service) fetchedDir(id string) string {
	return filepath.Join(s.config.Dir, fetchedPrefix+url.PathEscape(id))
}

func (s *Service) readVersion() error {
	if s.config.VersionFile == "" {
		s.running = s.config.Version
		return nil
	}
	text, err := release.ReadText(s.config.VersionFile)
	if err != nil {
		return fmt.Errorf("the running version is unknown: %w", err)
	}
	version, err := strconv.ParseUint(strings.TrimSpace(text), 10, 53)
	if err != nil {
		return fmt.Errorf("the running version is unknown: %s holds %.40q, and not one whole number", s.config.VersionFile, text)
	}
	s.running = version
	return nil
}

// readKeys runs before each step, so that nothing is judged or installed by a stale list.
func (s *Service) readKeys() error {
	keys := slices.Clone(s.config.Keys)
	if s.config.KeyFile != "" {
		listed, err := release.ReadKeys(s.config.KeyFile)
		if err != nil {
			return err
		}
		keys = append(keys, listed...)
	}
	s.keys = keys
	return nil
}

// makeDir makes one folder, durably, unless it is there.
func makeDir(dir string) error {
	if err := os.Mkdir(dir, dirMode); errors.Is(err, fs.ErrExist) {
		return nil
	} else if err != nil {
		return err
	}
	if parent, err := os.Open(filepath.Dir(dir)); err == nil {
		_ = parent.Sync() // not every file system can
		parent.Close()
	}
	return nil
}
