package ota

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"

	"github.com/bcdir/bcdir/agent/internal/services/ota/release"
	"github.com/bcdir/bcdir/storage"
)

const (
	historyRecord = "history"
	// historyMarker is an empty file that shows that there was a history. Its name
	// matches history.*, so that deleting those files is still a new start.
	historyMarker = historyRecord + ".kept"
)

// errHistoryLost says that the folder had a history, and that it cannot be told what was in it.
var errHistoryLost = errors.New("the installed version is unknown")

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
	// Boot names the boot in which the installer ran, until the version is seen in force.
	Boot string `json:"boot"`
	// Before is the version that was installed until then.
	Before uint64 `json:"before"`
	// Run names the installer's job, while the state is installing.
	Run string `json:"run,omitempty"`
	// Retries counts the passing failures in a row.
	Retries int `json:"retries,omitempty"`
	// Again says that the operator has asked for another try, once the image is whole.
	Again bool `json:"again,omitempty"`
}

// storedHistory is one copy of the history. Each change is saved twice, so that
// either copy alone tells all that the node has acted on.
type storedHistory struct {
	history
	// Copy is 1 or 2. It is 0 from a release that saved once, whose other copy may be newer.
	Copy int `json:"copy,omitempty"`
}

// readHistory returns nil if the folder never had one. Unless whole is set, it should be saved again.
func readHistory(dir string) (h *history, whole bool, err error) {
	exists := func(name string) bool {
		_, err := os.Lstat(filepath.Join(dir, name))
		return err == nil
	}
	lost := func(why string) error {
		return fmt.Errorf("%w, because the history of updates %s; restore %s.*, or delete those files to start as a new unit, "+
			"which forgets that version, key rotations and withdrawals", errHistoryLost, why, filepath.Join(dir, historyRecord))
	}
	record, err := storage.Open(dir).Load(historyRecord, recordVersion)
	switch {
	case errors.Is(err, storage.ErrNotFound) && exists(historyMarker):
		return nil, false, lost("is missing")
	case errors.Is(err, storage.ErrNotFound):
		return nil, true, nil
	case errors.Is(err, storage.ErrDamaged):
		return nil, false, lost("is damaged")
	case err != nil:
		return nil, false, err
	}
	var stored storedHistory
	var required struct{ Installed *uint64 }
	if json.Unmarshal(record.Payload, &stored) != nil || json.Unmarshal(record.Payload, &required) != nil || required.Installed == nil {
		return nil, false, lost("is malformed")
	}
	// The first save makes copy 0, so only copy 1 may be missing without a loss.
	intact := record.Damage == nil && exists(historyRecord+".0")
	if !intact && stored.Copy == 0 {
		return nil, false, lost("has lost a copy that may have been the newer")
	}
	return &stored.history, intact && stored.Copy == 2 && exists(historyRecord+".1") && exists(historyMarker), nil
}

func (s *Service) saveHistory(h history) error {
	s.unsaved = true
	for _, n := range []int{1, 2} {
		if err := saveRecord(s, historyRecord, storedHistory{h, n}); err != nil {
			return err
		}
	}
	// The marker needs no sync, because the next load makes it again if a power cut has taken it.
	if err := os.WriteFile(filepath.Join(s.config.Dir, historyMarker), nil, fileMode); err != nil {
		return err
	}
	s.folder.Keep()
	s.unsaved = false
	return nil
}

// remember changes the history, on disk first.
func (s *Service) remember(change func(*history)) error {
	next := s.history
	if change(&next); reflect.DeepEqual(next, s.history) {
		return nil
	}
	if err := s.saveHistory(next); err != nil {
		return err
	}
	s.history = next
	return nil
}

// watchHistory mends the stored history from memory. If someone has deleted or
// replaced it instead, the folder is to be loaded again.
func (s *Service) watchHistory() error {
	stored, whole, err := readHistory(s.config.Dir)
	switch {
	case errors.Is(err, errHistoryLost):
		s.noisy.Warn().Msg("the history of updates was damaged; saving it again")
		return s.saveHistory(s.history)
	case err != nil:
		return err
	case !s.unsaved && !reflect.DeepEqual(*cmp.Or(stored, new(history)), s.history):
		if s.unload(); stored == nil {
			s.history = history{}
		}
	case s.unsaved || !whole:
		_ = s.saveHistory(s.history) // the good copy serves meanwhile, and the next look tries again
	}
	return nil
}

// merge adds what the agent knew before the folder became another one. What the
// unit has installed, and which keys it has retired, did not change with the folder.
func (h history) merge(known history) history {
	if known.Installed > h.Installed || h.Outcome.ID == "" {
		h.Installed, h.Outcome = max(h.Installed, known.Installed), known.Outcome
	}
	if len(known.Rotations) > len(h.Rotations) {
		h.Rotations = known.Rotations
	}
	for _, id := range known.Withdrawn {
		h.withdraw(id)
	}
	return h
}

func (h *history) withdraw(id string) {
	if !slices.Contains(h.Withdrawn, id) {
		h.Withdrawn = append(slices.Clone(h.Withdrawn[max(0, len(h.Withdrawn)+1-maxWithdrawn):]), id)
	}
	if h.Image == id {
		h.Image = ""
	}
	if o := h.Outcome; o.ID == id && (o.State == stateFailed || o.State == stateStaged) {
		h.Outcome = outcome{}
	}
}
