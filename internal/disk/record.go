package disk

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
)

const (
	recordVersion = 1
	// maxPlaces bounds a record, which gains a line whenever the config names another folder.
	maxPlaces = 64
)

// place is what is remembered of a folder.
type place struct {
	Mount string `json:"mount"`
	Keep  bool   `json:"keep,omitempty"`
}

type record struct {
	Version int              `json:"version"`
	Folders map[string]place `json:"folders"`
}

var (
	errNewer = errors.New("written by a newer release")
	// recording orders the folders that share one record.
	recording sync.Mutex
)

// readRecord returns no places, and the cause, for a record that is of no use.
func readRecord(path string) (map[string]place, error) {
	var r record
	data, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(data, &r)
	}
	if r.Version > recordVersion {
		err = fmt.Errorf("%s: %w", path, errNewer)
	}
	if err != nil || r.Folders == nil {
		return map[string]place{}, err
	}
	return r.Folders, nil
}

// remember writes the record only when it changes.
func (f *Folder) remember(at place) error {
	path, err := filepath.Abs(f.path)
	if err != nil || f.record == "" {
		return err
	}
	if at.Mount == f.system.mounts().holding(resolve(f.record)) {
		at.Mount = "" // it comes and goes with the record, so there is nothing to tell
	}
	recording.Lock()
	defer recording.Unlock()
	places, err := readRecord(f.record)
	if errors.Is(err, errNewer) {
		return err
	} else if places[path] == at {
		return nil
	}
	if len(places) >= maxPlaces {
		delete(places, slices.Min(slices.Collect(maps.Keys(places))))
	}
	places[path] = at
	data, _ := json.MarshalIndent(record{recordVersion, places}, "", "\t") // it holds only strings and numbers

	temporary := f.record + ".tmp"
	file, err := os.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o644)
	if err != nil {
		return err
	}
	defer os.Remove(temporary)
	_, err = file.Write(append(data, '\n'))
	if err = cmp.Or(err, Sync(file), file.Close()); err != nil {
		return err
	}
	return cmp.Or(os.Rename(temporary, f.record), SyncDir(filepath.Dir(f.record)))
}
