package fleet

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/bcdir/bcdir/agent/internal/edges/files"
	"github.com/bcdir/bcdir/internal/text"
)

const maxEnrolmentFile = 64 << 10

// Authority is the folder, on a workstation, from which a fleet is run. It has a
// file for each enrolment, and the latest revocation list.
type Authority struct {
	Dir string
	Key ed25519.PrivateKey
}

// Unit is an enrolment, and whether it has been revoked.
type Unit struct {
	*Enrolment
	Revoked bool
}

// ErrRequest is wrapped by the error for something that an Authority will not do.
var ErrRequest = errors.New("refused")

// ListPath is the file that holds the latest revocation list.
func (o Authority) ListPath() string { return filepath.Join(o.Dir, "revocations") }

func (o Authority) unitsDir() string { return filepath.Join(o.Dir, "units") }

// Read returns every unit, in order of name, and the latest list.
func (o Authority) Read() ([]Unit, *Revocations, error) {
	list := &Revocations{}
	signed, err := text.ReadBytes(o.ListPath(), MaxListSize)
	if err == nil {
		list, err = ReadRevocations(signed, o.Key.Public().(ed25519.PublicKey))
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, nil, fmt.Errorf("%s: %w", o.ListPath(), files.Cause(err))
	}
	entries, err := os.ReadDir(o.unitsDir())
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, nil, err
	}
	var units []Unit
	for _, entry := range entries {
		path := filepath.Join(o.unitsDir(), entry.Name())
		if filepath.Ext(path) != ".enrolment" || strings.HasPrefix(entry.Name(), ".") { // macOS and editors leave hidden files
			continue
		}
		word, err := text.ReadFile(path, maxEnrolmentFile)
		if err != nil {
			return nil, nil, err
		}
		e, err := ParseEnrolment(word)
		if err != nil {
			return nil, nil, fmt.Errorf("%s: %w", path, err)
		}
		units = append(units, Unit{e, list.Has(e.Key)})
	}
	return units, list, nil
}

// Enrol signs and records a unit. Asking again gives the same enrolment. A name
// can pass to a new key only once its old one is revoked.
func (o Authority) Enrol(key ed25519.PublicKey, role Role, name string) (*Enrolment, error) {
	e, err := Enrol(o.Key, key, role, name)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrRequest, err)
	}
	return e, o.change(func(units []Unit, list *Revocations) error {
		if list.Has(key) {
			return fmt.Errorf("%w: that key is revoked; give the unit a new one", ErrRequest)
		}
		for _, u := range units {
			if u.Key.Equal(key) && (u.Name != name || u.Role != role) {
				return fmt.Errorf("%w: that key is enrolled as the %s %s", ErrRequest, u.Role, u.Name)
			}
			if u.Name == name && !u.Key.Equal(key) && !u.Revoked {
				return fmt.Errorf("%w: %s is enrolled with another key; revoke it first", ErrRequest, name)
			}
		}
		if err := os.MkdirAll(o.unitsDir(), 0o755); err != nil {
			return err
		}
		// The file may be another unit's, if it was renamed or if the file system ignores case.
		path := filepath.Join(o.unitsDir(), name+".enrolment")
		word, _ := text.ReadFile(path, maxEnrolmentFile) // Read has found every file sound
		if old, err := ParseEnrolment(word); err == nil && old.Name != name {
			return fmt.Errorf("%w: %s holds the enrolment of %s; rename the file, or choose another name", ErrRequest, path, old.Name)
		}
		return files.Write(path, []byte(e.String()+"\n"), 0o644)
	})
}

// Revoke adds a unit to the list, unless it is there, and returns the list.
func (o Authority) Revoke(name string) (latest *Revocations, err error) {
	err = o.change(func(units []Unit, list *Revocations) error {
		found := false
		latest = list
		for _, u := range units { // a copy of an old file can give one name several keys
			if found = found || u.Name == name; u.Name != name || latest.Has(u.Key) {
				continue
			}
			if latest, err = latest.With(o.Key, u.Key); err != nil {
				return err
			}
		}
		switch {
		case !found:
			return fmt.Errorf("%w: no unit is named %q; bcdir fleet list shows them", ErrRequest, name)
		case latest == list:
			return nil
		}
		return files.Write(o.ListPath(), latest.Signed, 0o644)
	})
	return latest, err
}

func (o Authority) change(apply func([]Unit, *Revocations) error) error {
	unlock, err := files.Lock(o.Dir)
	if err != nil {
		return err
	}
	defer unlock()
	units, list, err := o.Read()
	if err != nil {
		return err
	}
	return apply(units, list)
}
