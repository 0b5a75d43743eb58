package outbox

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
	"github.com/bcdir/bcdir/internal/disk"
)

// Each name in the folder is an id, a dot, and one of these.
const (
	draftSuffix = "draft"
	fileSuffix  = "file"
	tracePrefix = "at." // a peer's name follows
)

var errMoved = errors.New("the outbox's folder was replaced or mounted over meanwhile")

func formatID(id uint64) string { return fmt.Sprintf("%016x", id) }

func parseID(text string) (id uint64, ok bool) {
	id, err := strconv.ParseUint(text, 16, 64)
	return id, err == nil && formatID(id) == text
}

func (s *Service) path(id uint64, suffix string) string {
	return filepath.Join(s.config.Dir, formatID(id)+"."+suffix)
}

// open says why the folder cannot be used, and reads one that it has not seen before.
func (s *Service) open() (generation int, err error) {
	s.loading.Lock()
	defer s.loading.Unlock()
	if generation, err = s.folder.Open(); err == nil && generation != s.generation { // only load changes s.generation
		err = s.load(generation)
	}
	if err != nil {
		err = fmt.Errorf("outbox: %w", err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.absence = err
	return generation, err
}

// inPlace fails unless the folder's path still leads to the folder of this generation.
func (s *Service) inPlace(generation int) error {
	now, err := s.open()
	if err == nil && now != generation {
		return errMoved
	}
	return err
}

// load replaces all that is known with what the folder holds.
func (s *Service) load(generation int) error {
	names, err := os.ReadDir(s.config.Dir)
	if err != nil {
		return err
	}
	var files []*entry
	var traces []*trace
	for _, name := range names {
		digits, suffix, _ := strings.Cut(name.Name(), ".")
		id, ours := parseID(digits)
		switch peer, isTrace := strings.CutPrefix(suffix, tracePrefix); {
		case !ours:
		case suffix == draftSuffix:
			_ = os.Remove(s.path(id, suffix)) // nobody was told that it was queued
		case isTrace && fleet.CheckName(peer) == nil:
			traces = append(traces, &trace{id: id, peer: peer})
		case suffix == fileSuffix:
			e, err := readEntry(s.path(id, suffix), id)
			if err != nil {
				return err
			}
			e.generation, files = generation, append(files, e)
		}
	}
	slices.SortStableFunc(files, func(a, b *entry) int { return cmp.Compare(a.place, b.place) })

	s.mu.Lock()
	defer s.mu.Unlock()
	hidden := 0
	for _, e := range s.files {
		if e.stop != nil {
			e.stop(errMoved)
		}
		if !slices.ContainsFunc(files, e.sameFile) {
			hidden++
		}
	}
	if hidden > 0 {
		s.log.Warn().Int("files", hidden).Str("dir", s.config.Dir).Msg("the outbox's folder was replaced or mounted over; the files in the old one are not sent until it is back")
	}
	s.generation, s.files, s.traces, s.refusal = generation, files, traces, nil
	for _, l := range s.lanes {
		l.files = nil
	}
	for _, t := range traces {
		t.due = !slices.ContainsFunc(files, func(e *entry) bool { return e.id == t.id })
	}
	for _, e := range files {
		s.lastPlace = max(s.lastPlace, e.place)
		s.dispatch(e)
	}
	return nil
}

func (e *entry) sameFile(other *entry) bool { return e.id == other.id }

// readEntry keeps a file that it cannot understand as broken, so that its owner hears of it.
func readEntry(path string, id uint64) (*entry, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	raw := make([]byte, headSize)
	n, _ := io.ReadFull(file, raw) // what cannot be read is damaged
	e := new(entry)
	if e.head, e.broken = parseHead(raw[:n]); e.broken == nil && (e.id != id || e.size != info.Size()-headSize) {
		e.broken = errDamaged
	}
	e.id, e.size = id, max(info.Size()-headSize, 0)
	return e, nil
}

// remove takes a file off the disk for good, and then out of the queue.
func (s *Service) remove(e *entry, cause error) error {
	if err := s.inPlace(e.generation); err != nil {
		return err
	}
	if err := os.Remove(s.path(e.id, fileSuffix)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := disk.SyncDir(s.config.Dir); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if e.stop != nil {
		e.stop(cause)
	}
	s.files, s.refusal = slices.DeleteFunc(s.files, func(other *entry) bool { return other == e }), nil
	s.leaveLane(e)
	for _, t := range s.traces {
		if t.id == e.id {
			t.due, t.allowMetered = true, e.AllowMetered
		}
	}
	task.Notify(s.wake)
	return nil
}
