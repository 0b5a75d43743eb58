package install

import (
	"encoding/json"
	"errors"

	"github.com/bcdir/bcdir/storage"
)

const (
	resultRecord  = "installer"
	resultVersion = 1
)

// Job is one run of an installer.
type Job struct {
	Installer
	// Run names the job, and Boot the boot in which it runs.
	Run, Boot string
	Version   uint64
	// Dir is the folder for the lock and the result.
	Dir, Image string `json:"-"`
}

// Result is how a job ended.
type Result struct {
	Run     string  `json:"run"`
	Boot    string  `json:"boot"`
	Verdict Verdict `json:"verdict"`
	// Reason is empty for Done and Reboot.
	Reason string `json:"reason"`
}

// Save stores the result in dir, and returns once it is durable.
func (r Result) Save(dir string) error {
	payload, err := json.Marshal(r)
	if err != nil {
		return err
	}
	return storage.Open(dir).Save(resultRecord, resultVersion, payload)
}

// LoadResult returns the result of a run that is over. A run that left none was interrupted.
func LoadResult(dir, run string) (r Result, err error) {
	stored, err := storage.Open(dir).Load(resultRecord, resultVersion)
	if err != nil && !errors.Is(err, storage.ErrNotFound) && !errors.Is(err, storage.ErrDamaged) {
		return r, err
	}
	if json.Unmarshal(stored.Payload, &r) != nil || r.Run != run {
		r = Result{Run: run, Verdict: Interrupted}
	}
	return r, nil
}
