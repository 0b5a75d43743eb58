package config

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/bcdir/bcdir/agent/internal/edges/entropy"
	"github.com/bcdir/bcdir/agent/internal/edges/files"
	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
	"github.com/bcdir/bcdir/internal/text"
)

// fleetSettings are the keys of [fleet].
var fleetSettings = []setting{
	// Where `bcdir fleet join` keeps the unit's enrolment. If empty, that is `agent.enrolment` beside the key.
	optionalLocation("fleet.enrolment_file", func(c *Config) *string { return &c.enrolmentFile }),
	// The interface on which an enrolled RSU [announces itself](network.md#discovery) and broadcasts, and on which an
	// enrolled vehicle listens.
	word("fleet.interface", func(c *Config) *string { return &c.Node.Interface }),
}

// EnrolmentFile is where the node's enrolment is kept: beside its key, unless configured.
func (c *Config) EnrolmentFile() string {
	return cmp.Or(c.enrolmentFile, filepath.Join(filepath.Dir(c.KeyFile), "agent.enrolment"))
}

// readEnrolment returns nil if the node has none.
func (c *Config) readEnrolment() (*fleet.Enrolment, error) {
	raw, err := read(c.EnrolmentFile())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	e, err := fleet.ParseEnrolment(text.Decode(raw))
	if err != nil {
		return nil, &Error{c.EnrolmentFile(), err}
	}
	return e, nil
}

// Join stores the node's enrolment. It never moves a node to another fleet.
func (c *Config) Join(e *fleet.Enrolment) error {
	key, err := readKey(c.KeyFile)
	if err != nil {
		return err
	}
	if !e.Key.Equal(key.Public()) {
		return &Error{c.path, fmt.Errorf("that is the enrolment of %s, which has another key; enrol what bcdir id prints here", e.Name)}
	}
	target, _ := os.Stat(c.EnrolmentFile()) // if it is missing, it is the same as no other
	for _, path := range []string{c.path, c.KeyFile, c.OTA.KeyFile} {
		if other, err := os.Stat(path); err == nil && os.SameFile(target, other) {
			return &Error{c.path, fmt.Errorf("fleet.enrolment_file would replace %s; give it a path of its own", path)}
		}
	}
	old, err := c.readEnrolment()
	if errors.Is(err, fleet.ErrNewer) {
		return fmt.Errorf("%w; remove the file to replace it", err)
	}
	if old != nil && !old.Fleet.Equal(e.Fleet) {
		return &Error{c.EnrolmentFile(), errors.New("this node is in another fleet; remove this file to leave it")}
	}
	return files.Write(c.EnrolmentFile(), []byte(e.String()+"\n"), 0o644)
}

// OpenFleet returns the fleet that is run from dir. With create it makes the
// folder and a new fleet key, and never replaces one.
func OpenFleet(dir string, create bool) (fleet.Authority, error) {
	path := filepath.Join(dir, "fleet.key")
	if !create && missing(path) {
		return fleet.Authority{}, &Error{dir, errors.New("there is no fleet key here; name another --dir, or make one with bcdir fleet init")}
	}
	if create {
		if err := os.MkdirAll(dir, 0o700); err != nil {
			return fleet.Authority{}, err
		}
		unlock, err := files.Lock(dir)
		if err != nil {
			return fleet.Authority{}, err
		}
		defer unlock()
		if !missing(path) {
			return fleet.Authority{}, &Error{path, errors.New("there is a fleet key already; choose another --dir")}
		}
		key, err := entropy.NewKey()
		if err != nil {
			return fleet.Authority{}, err
		}
		if err := writeKey(path, key); err != nil {
			return fleet.Authority{}, err
		}
	}
	key, err := readKey(path)
	return fleet.Authority{Dir: dir, Key: key}, err
}
