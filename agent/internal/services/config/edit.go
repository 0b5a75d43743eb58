package config

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/entropy"
	"github.com/bcdir/bcdir/agent/internal/edges/files"
	"github.com/bcdir/bcdir/agent/internal/syntax/pubkey"
	"github.com/bcdir/bcdir/internal/text"
)

const firstFile = `# A bcdir node. Paths are relative to this file.
# "bcdir check" prints every setting, and "bcdir peer add" adds a peer.
name = %s
listen = %s

key_file = "agent.key"
state_dir = "state"
inbox = "inbox"
socket = "agent.sock"
`

// Setup is what Init did.
type Setup struct {
	Config      string `json:"config"`
	Key         string `json:"key"` // the public key
	WroteConfig bool   `json:"wrote_config"`
	WroteKey    bool   `json:"wrote_key"`
}

// Init writes whichever of dir/agent.toml and its key is missing, and never
// replaces either. If both exist it is an error.
func Init(dir, name, listen string) (Setup, error) {
	s := Setup{Config: filepath.Join(dir, "agent.toml")}
	content := fmt.Appendf(nil, firstFile, quote(name), quote(listen))
	c, err := parse(s.Config, content, nil)
	if err != nil {
		return s, refused("nothing was written", err)
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return s, err
	}
	unlock, err := files.Lock(dir)
	if err != nil {
		return s, err
	}
	defer unlock()
	if s.WroteConfig = missing(s.Config); !s.WroteConfig {
		if c, err = Load(s.Config, nil); err != nil {
			return s, err
		}
	}
	if s.WroteKey = missing(c.KeyFile); s.WroteKey {
		key, err := entropy.NewKey()
		if err != nil {
			return s, err
		}
		if err := c.MakeFolderFor(c.KeyFile); err != nil {
			return s, err
		}
		if err := writeKey(c.KeyFile, key); err != nil {
			return s, err
		}
	} else if !s.WroteConfig {
		return s, &Error{s.Config, errors.New("this node is already set up; edit the file, or choose another --dir")}
	}
	key, err := readKey(c.KeyFile)
	if err != nil {
		return s, err
	}
	if s.Key = pubkey.Format(key.Public().(ed25519.PublicKey)); s.WroteConfig {
		err = files.Write(s.Config, content, 0o644)
	}
	return s, err
}

// AddPeer appends p to the file and leaves every other byte as it was. It writes
// nothing unless the result is valid. Adding a peer that is already there, with
// the same key and paths, changes nothing. With further paths, it appends those.
func AddPeer(path string, environ []string, p agent.Peer) (added bool, err error) {
	if _, err := read(path); err != nil {
		return false, err
	}
	unlock, err := files.Lock(filepath.Dir(path))
	if err != nil {
		return false, err
	}
	defer unlock()
	raw, err := read(path)
	if err != nil {
		return false, err
	}
	c, err := parse(path, raw, environ)
	if err != nil {
		return false, err
	}
	if err := checkPaths(c.Node.Listen, PathsOf(p)); err != nil {
		return false, &Error{path + " is unchanged", fmt.Errorf("peer %q: %w", p.Name, err)}
	}
	addition, err := c.addition(p)
	if addition == "" {
		return false, err
	}
	faults := len(c.PathFaults)
	raw = text.Append(raw, addition)
	if c, err = parse(path, raw, environ); err == nil && len(c.PathFaults) > faults {
		err = c.PathFaults[faults]
	} else if err == nil {
		// The commonest slip is to paste this node's own key.
		if node, keyErr := c.WithKey(); node.Key != nil {
			if fault, ok := errors.AsType[*agent.ConfigError](keyErr); ok && fault.Field == "Peers" {
				err = keyErr
			}
		}
	}
	if err != nil {
		return false, refused(path+" is unchanged", err)
	}
	return true, files.Write(path, raw, 0o644)
}

// addition is the text that gives the file p, and is empty if the file has it.
func (c *Config) addition(p agent.Peer) (string, error) {
	i := slices.IndexFunc(c.Node.Peers, func(old agent.Peer) bool { return old.Name == p.Name })
	if i < 0 {
		return peerTOML(p), nil
	}
	had, wanted := PathsOf(c.Node.Peers[i]), PathsOf(p)
	further := slices.DeleteFunc(slices.Clone(wanted), func(path agent.Path) bool { return slices.Contains(had, path) })
	switch {
	case !c.Node.Peers[i].Key.Equal(p.Key) || len(had)+len(further) != len(wanted):
		return "", &Error{c.path, fmt.Errorf("peer %q is there with another key or address; edit the file to change it, or to add a path, give those that it has too", p.Name)}
	case len(further) > 0 && i != len(c.Node.Peers)-1: // a table at the end belongs to the last peer
		return "", &Error{c.path, fmt.Errorf("peer %q is not the last in the file, so edit that: put a [[peer.path]] table for %s below the peer's own keys", p.Name, further[0].Address)}
	}
	return pathsTOML(further), nil
}

// refused rewords a fault found in a file that was about to be written.
func refused(outcome string, err error) error {
	if fault, ok := errors.AsType[*Error](err); ok {
		return &Error{outcome, fault.Err}
	}
	return err
}

func missing(path string) bool {
	_, err := os.Lstat(path)
	return errors.Is(err, fs.ErrNotExist)
}
