package ota

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bcdir/bcdir/agent/internal/services/ota/release"
	"github.com/bcdir/bcdir/internal/disk"
	"github.com/bcdir/bcdir/storage"
)

// Fault says why updates are held up. It is nil on a healthy node, and on one that
// takes no part in updates. It never waits for the disk or an installer.
func (s *Service) Fault() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.warning
}

// warn words the node's fault, given its report. The caller holds mu.
func (s *Service) warn(r Report) error {
	var causes []string
	switch {
	case r.Error == "":
	case !s.involved && (s.generation == 0 || s.loaded): // a folder whose records cannot be loaded was in use
	case s.fault != nil:
		causes = append(causes, r.Error)
	case r.State == stateFailed:
		causes = append(causes, failure(r.Version, r.Error).Error())
	default:
		causes = append(causes, fmt.Sprintf("version %d is not installed yet: %s", r.Version, r.Error))
	}
	for _, id := range slices.Sorted(maps.Keys(s.published)) {
		if err := s.published[id].fault; err != nil {
			causes = append(causes, err.Error())
		}
	}
	if causes == nil {
		return nil
	}
	return heldUp(errors.New(strings.Join(causes, "; and ")))
}

func failure(version uint64, reason string) error {
	return fmt.Errorf("version %d failed: %s; run bcdir ota install to try again, or bcdir ota withdraw %[1]d", version, reason)
}

// heldUp gives a fault the same words in the agent's warnings and in Examine, so that doctor shows it once.
func heldUp(cause error) error {
	if cause == nil {
		return nil
	}
	return errors.New("updates: " + printable(cause.Error(), 4*maxText))
}

// Finding is one thing that Examine looked at.
type Finding struct {
	Found string
	Err   error
}

// Examine checks the key list, the version file and the folder. It changes
// nothing and needs no agent. It finds nothing on a node that takes no part in updates.
func Examine(c Config) []Finding {
	keys, keysErr := c.trustedKeys()
	entries, _ := os.ReadDir(c.Dir)
	if len(keys) == 0 && keysErr == nil && len(entries) == 0 && !c.Dedicated && !c.Installer.Configured() && c.VersionFile == "" {
		return nil
	}
	trusted := fmt.Sprintf("release keys in %s: %d", c.KeyFile, len(keys))
	if len(keys) == 0 {
		trusted += ", so nothing is fetched; see bcdir ota trust"
	}
	findings := []Finding{{trusted, heldUp(keysErr)}}
	running, err := c.runningVersion()
	if c.VersionFile != "" {
		findings = append(findings, Finding{fmt.Sprintf("%s holds version %d", c.VersionFile, running), heldUp(err)})
	}
	return append(findings, Finding{c.Dir, heldUp(examineFolder(c, entries, running))})
}

func missing(path string) bool {
	_, err := os.Stat(path)
	return errors.Is(err, fs.ErrNotExist)
}

func examineFolder(c Config, entries []fs.DirEntry, running uint64) error {
	// The agent of a unit that has never run will make the state folder, and this one in it.
	if state := filepath.Dir(c.Dir); !c.Dedicated && missing(state) && missing(c.MountRecord) {
		return disk.NewFolder(state, "").Check()
	}
	if err := c.folder().Check(); err != nil {
		return err
	}
	if missing(c.Dir) {
		return storage.Open(filepath.Dir(c.Dir)).Check() // the agent will make it
	}
	_, progressErr := readProgress(c.Dir)
	h, _, err := readHistory(c.Dir)
	if err := cmp.Or(progressErr, err, storage.Open(c.Dir).Check()); err != nil {
		return err
	}
	var newest uint64
	for _, entry := range entries {
		dir := filepath.Join(c.Dir, entry.Name())
		m, err := release.Load(dir)
		id, published := updateID(entry.Name(), publishedPrefix)
		switch {
		case !published && err == nil:
			newest = max(newest, m.Version)
		case !published || errors.Is(err, fs.ErrNotExist):
		case err != nil:
			return unservable(release.Head{ID: id}, err)
		default:
			if err := checkSize(m.Head, dir); err != nil {
				return unservable(m.Head, err)
			}
		}
	}
	if h != nil && h.Outcome.State == stateFailed && h.Outcome.Version > running && h.Outcome.Version >= newest {
		return failure(h.Outcome.Version, h.Outcome.Error)
	}
	return nil
}
