// Package config reads and edits a node's TOML file and its keys.
package config

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/files"
	"github.com/bcdir/bcdir/agent/internal/services/ota"
	"github.com/bcdir/bcdir/agent/internal/services/outbox"
	"github.com/bcdir/bcdir/board"
	"github.com/bcdir/bcdir/internal/text"
	"github.com/bcdir/bcdir/radio/ocb"
)

const maxFileSize = 1 << 20

var errTooLarge = errors.New("a config file is at most 1 MiB")

// Config is a file, merged with the environment and the defaults, and checked.
// Its paths are absolute.
type Config struct {
	// Node lacks its Key, so that a user who may not read the key can still find
	// the socket. See WithKey.
	Node agent.Config
	// PathFaults name the first few paths that are wrong, and so are left out of Node.
	PathFaults []error

	KeyFile             string
	Socket              string
	SocketGroup         string
	LogLevel            string
	LogFormat           string
	SegmentationOffload bool

	StateMTD string
	Radio    ocb.Config
	Feed     string
	Board    board.Config

	Trial   Trial
	Metrics string // a TCP address

	OTA ota.Config // see Updates

	outbox        outbox.Config // see Outbox
	enrolmentFile string

	path string // as the user gave it
	dir  string // what relative paths start from
}

// Error is a mistake in what the user wrote, as opposed to a failure of the system.
type Error struct {
	Where string // a file or an environment variable
	Err   error
}

// Error is one line, whatever the file held: a parser's own words may repeat any byte of it.
func (e *Error) Error() string { return text.Printable(e.Where + ": " + e.Err.Error()) }

func (e *Error) Unwrap() error { return e.Err }

// Load reads the file at path, and lets environ's BCDIR_ variables override it.
func Load(path string, environ []string) (*Config, error) {
	raw, err := read(path)
	if err != nil {
		return nil, err
	}
	return parse(path, raw, environ)
}

// WithKey reads the private key, and returns all that agent.Start needs.
func (c *Config) WithKey() (agent.Config, error) {
	node := c.Node
	var err error
	if node.Key, err = readKey(c.KeyFile); err != nil {
		return node, err
	}
	own, err := c.readEnrolment()
	if err != nil {
		return node, err
	} else if own != nil {
		node.Enrolment = own.String()
	}
	if err := node.Check(); err != nil {
		return node, &Error{c.path, err}
	}
	return node, nil
}

// nodeKeys names the key behind each field of agent.Config that can be at fault.
var nodeKeys = map[string]string{
	"Listen": "listen", "Scheme": "scheme", "Airtime.Duty": "airtime.duty",
	"MTU": "link.mtu", "Rate": "link.rate", "IdleTimeout": "link.idle_timeout",
	"Limits.ObjectSize": "limits.object_size", "Limits.Peers": "limits.peers", "Limits.InboxQuota": "limits.inbox_quota",
	"Limits.PeerMemory": "limits.peer_memory", "Limits.NodeMemory": "limits.node_memory",
}

// check does what can be done without the private key. It returns the key or
// section at fault, if there is one.
func (c *Config) check() (key string, err error) {
	node := c.Node
	node.Key, node.Interface = make(ed25519.PrivateKey, ed25519.PrivateKeySize), "" // that needs the enrolment
	if fault, ok := errors.AsType[*agent.ConfigError](node.Check()); ok {
		return nodeKeys[fault.Field], fault
	}
	if key, err := c.checkTrial(); err != nil {
		return key, err
	}
	if key, err := c.checkOTA(); err != nil {
		return key, err
	}
	if key, err := c.checkOutbox(); err != nil {
		return key, err
	}
	return c.checkHardware()
}

func read(path string) ([]byte, error) {
	raw, err := text.ReadBytes(path, maxFileSize)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, &Error{path, fmt.Errorf("%w; name another with --config, or make it with bcdir init", fs.ErrNotExist)}
	case errors.Is(err, text.ErrTooLarge):
		return nil, &Error{path, errTooLarge}
	case err != nil:
		return nil, &Error{path, files.Cause(err)}
	}
	return raw, nil
}

func parse(path string, raw []byte, environ []string) (*Config, error) {
	if len(raw) > maxFileSize {
		return nil, &Error{path, errTooLarge}
	}
	dir, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return nil, err
	}
	decoded := text.Decode(raw)
	doc, err := merge(path, decoded, environ)
	if err != nil {
		return nil, err
	}
	c := &Config{
		Node:    agent.Config{StateDir: filepath.Join(dir, "state"), Inbox: filepath.Join(dir, "inbox")}.WithDefaults(),
		KeyFile: filepath.Join(dir, "agent.key"), Socket: filepath.Join(dir, "agent.sock"),
		LogLevel: "info", LogFormat: "text", SegmentationOffload: true,
		Radio: ocb.Config{Width: 10}, Board: board.Config{}.WithDefaults(), Trial: defaultTrial(), OTA: otaDefaults(dir),
		outbox: outbox.Config{Quota: outbox.DefaultQuota}, path: path, dir: dir,
	}
	if _, ok := doc.values["listen"]; !ok {
		return nil, &Error{path, errors.New(`listen is missing; add a line such as listen = ":4433" at the top`)}
	}
	if doc.peers, err = parsePeers(doc.values["peer"]); err != nil {
		return nil, &Error{path, err}
	}
	addLines(doc.peers, decoded)
	return doc.apply(*c)
}
