package config

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/socket"
	"github.com/bcdir/bcdir/agent/internal/syntax/spell"
)

// maxPathFaults bounds the faults that are kept, since each becomes a warning.
const maxPathFaults = 8

var (
	// pathKeys are the keys of [[peer.path]].
	pathKeys = []string{
		// (address, required) Where this node dials the peer. It keeps a connection on every path, and uses them together.
		"address",
		// (text, empty) The network interface to leave by, whatever the routes say. This [needs
		// Linux](network.md#binding-a-path-to-an-interface).
		"interface",
		// (boolean, `false`) Whether the path's bytes cost money. A metered path carries only what a deadline needs.
		"metered",
	}
	errPathForm = errors.New("start each path with [[peer.path]], in double brackets, below its peer's own keys")
)

// meteredSettings are the keys of [metered].
var meteredSettings = []setting{
	// Whether metered paths may carry updates and other objects without a deadline, in both directions, while no free
	// path answers.
	toggle("metered.bulk", func(c *Config) *bool { return &c.Node.Metered.Bulk }),
	// The [cap](network.md#caps) on the IP bytes of all metered paths, in both directions, in one UTC day, such as
	// `"50MB"`. If empty, there is no cap.
	size("metered.daily", func(c *Config) *int64 { return &c.Node.Metered.Daily }).orNone(),
	// The same for a calendar month.
	size("metered.monthly", func(c *Config) *int64 { return &c.Node.Metered.Monthly }).orNone(),
}

// writtenPath is a path as the file has it, which may be wrong.
type writtenPath struct {
	agent.Path
	place string // as in "path 2"
	err   error
}

// PathsOf returns all of a peer's paths, with its address first.
func PathsOf(p agent.Peer) []agent.Path {
	if p.Address == "" {
		return p.Paths
	}
	return append([]agent.Path{{Address: p.Address}}, p.Paths...)
}

// parsePaths reads the value of a peer's key that is, or resembles, "path".
func parsePaths(key string, value any) (paths []writtenPath) {
	list, ok := value.([]any)
	switch {
	case key != "path":
		return []writtenPath{{place: "a path", err: fmt.Errorf("unknown key %q; did you mean [[peer.path]]?", key)}}
	case !ok:
		return []writtenPath{{place: "a path", err: errPathForm}}
	}
	for i, item := range list {
		path, err := parsePath(item)
		paths = append(paths, writtenPath{path, fmt.Sprint("path ", i+1), err})
	}
	return paths
}

// parsePath fails at any unknown key, since a misspelt "metered" would otherwise make the path free.
func parsePath(item any) (path agent.Path, err error) {
	table, ok := item.(map[string]any)
	if !ok {
		return path, errPathForm
	}
	for _, key := range slices.Sorted(maps.Keys(table)) {
		text, err := scalar(table[key])
		switch meant := spell.Nearest(key, pathKeys); {
		case meant == "":
			return path, fmt.Errorf("unknown key %.80q; a path has only %s", key, strings.Join(pathKeys, ", "))
		case meant != key:
			return path, fmt.Errorf("unknown key %q; did you mean %s?", key, meant)
		case key == "address":
			path.Address = text
		case key == "interface":
			path.Interface = text
		case err == nil:
			path.Metered, err = parseToggle(text)
		}
		if err != nil {
			return path, fmt.Errorf("%s: %w", key, err)
		}
	}
	if path.Address == "" {
		return path, errors.New(`address is missing; add a line such as address = "192.0.2.1:4433"`)
	}
	return path, nil
}

// addLines puts each path's line in its place. The parser keeps no positions, so this
// counts the tables' headers, and does nothing if some path was written in another way.
func addLines(peers []writtenPeer, text string) {
	var lines []int
	row, paths := 0, 0
	for line := range strings.Lines(text) {
		row++
		if line, _, _ = strings.Cut(line, "#"); strings.Join(strings.Fields(line), "") == "[[peer.path]]" {
			lines = append(lines, row)
		}
	}
	for _, p := range peers {
		paths += len(p.paths)
	}
	if paths != len(lines) {
		return
	}
	for _, p := range peers {
		for i := range p.paths {
			p.paths[i].place += fmt.Sprintf(" (line %d)", lines[0])
			lines = lines[1:]
		}
	}
}

// sift returns the peer with those of its paths that a node on listen can use, and
// what is wrong with each of the others.
func (w writtenPeer) sift(listen string) (p agent.Peer, faults []error) {
	if p = w.Peer; len(w.paths) == 0 {
		return p, nil // a wrong address alone is a fault of the whole file
	}
	written := w.paths
	if p.Address != "" {
		written = slices.Insert(written, 0, writtenPath{Path: agent.Path{Address: p.Address}, place: "its address"})
	}
	var kept []agent.Path
	for _, path := range written {
		if path.err == nil {
			path.err = checkPaths(listen, append(slices.Clip(kept), path.Path))
		}
		if path.err == nil {
			kept = append(kept, path.Path)
			continue
		}
		faults = append(faults, fmt.Errorf("peer %q: %s is left out: %w", p.Name, path.place, path.err))
		for i, twin := range kept {
			if path.Metered && samePath(twin, path.Path) {
				kept[i].Metered = true // of the two mistakes, this one costs no money
			}
		}
	}
	if p.Paths = kept; len(kept) > 0 && kept[0] == (agent.Path{Address: p.Address}) {
		p.Paths = kept[1:]
	} else {
		p.Address = ""
	}
	return p, faults
}

func samePath(a, b agent.Path) bool {
	return socket.Same(a.Address, b.Address) && a.Interface == b.Interface
}

// checkPaths asks the agent whether a node on listen would take these paths to one peer.
func checkPaths(listen string, paths []agent.Path) error {
	other := make(ed25519.PublicKey, ed25519.PublicKeySize)
	other[0] = 1
	node := agent.Config{Key: make(ed25519.PrivateKey, ed25519.PrivateKeySize), Listen: listen, Peers: []agent.Peer{{Name: "p", Key: other, Paths: paths}}}
	if fault, ok := errors.AsType[*agent.ConfigError](node.Check()); ok && fault.Field == "Peers" {
		return errors.Unwrap(fault.Err) // without the peer's name
	}
	return nil
}

// setPeers leaves out each path that is wrong, so that the others go on.
func (c *Config) setPeers(written []writtenPeer) {
	c.Node.Peers = make([]agent.Peer, len(written))
	for i, w := range written {
		var faults []error
		c.Node.Peers[i], faults = w.sift(c.Node.Listen)
		for _, fault := range faults[:min(len(faults), maxPathFaults-len(c.PathFaults))] {
			c.PathFaults = append(c.PathFaults, &Error{c.path, fault})
		}
	}
}

// PathErr is all of PathFaults on one line, or nil if there are none.
func (c *Config) PathErr() (err error) {
	for _, fault := range c.PathFaults {
		if err != nil {
			fault = fmt.Errorf("%w; %w", err, fault)
		}
		err = fault
	}
	return err
}

// pathsTOML writes each path as a table, after a blank line.
func pathsTOML(paths []agent.Path) (text string) {
	for _, path := range paths {
		text += fmt.Sprintf("\n[[peer.path]]\naddress = %s\n", quote(path.Address))
		if path.Interface != "" {
			text += fmt.Sprintf("interface = %s\n", quote(path.Interface))
		}
		if path.Metered {
			text += "metered = true\n"
		}
	}
	return text
}
