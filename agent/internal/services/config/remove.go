package config

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/files"
	"github.com/bcdir/bcdir/internal/text"
)

// RemovePeer deletes the lines of a peer and of its paths. Every other byte stays, and so does each
// line that is only a comment. It writes nothing unless the result differs by that peer alone.
func RemovePeer(path string, environ []string, name string) error {
	if _, err := read(path); err != nil {
		return err
	}
	unlock, err := files.Lock(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer unlock()
	raw, err := read(path)
	if err != nil {
		return err
	}
	if raw, err = withoutPeer(path, raw, environ, name); err != nil {
		return err
	}
	return files.Write(path, raw, 0o644)
}

func withoutPeer(path string, raw []byte, environ []string, name string) ([]byte, error) {
	before, err := parse(path, raw, environ)
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(before.Node.Peers, func(p agent.Peer) bool { return p.Name == name })
	if i < 0 {
		return nil, &Error{path, fmt.Errorf("there is no peer %.70q; bcdir peer list shows the peers", name)}
	}
	unwanted := peerLines(text.Decode(raw), i)
	raw = text.DeleteLines(raw, func(line int) bool { return unwanted[line] })
	before.Node.Peers = slices.Delete(before.Node.Peers, i, i+1)
	if after, err := parse(path, raw, environ); err != nil || after.TOML() != before.TOML() {
		return nil, &Error{path + " is unchanged", errors.New("this peer is not written as a [[peer]] table with a line for each key; edit the file to remove it, and send the agent SIGHUP")}
	}
	return raw, nil
}

// peerLines finds the lines of the peer that has this index, with the blank line above each of its tables.
// The parser keeps no positions, so it goes by the tables' headers.
func peerLines(decoded string, index int) map[int]bool {
	lines, found := strings.Split(decoded, "\n"), map[int]bool{}
	peer, inside := -1, false
	for row, line := range lines {
		line, _, _ = strings.Cut(line, "#")
		if line = strings.Join(strings.Fields(line), ""); line == "" {
			continue
		}
		if line[0] == '[' {
			table := strings.NewReplacer("[", "", "]", "", `"`, "", "'", "").Replace(line)
			if table == "peer" {
				peer++
			}
			// A path belongs to the latest peer, even below another section.
			inside = peer == index && (table == "peer" || strings.HasPrefix(table, "peer."))
			if inside && row > 0 && strings.TrimSpace(lines[row-1]) == "" {
				found[row-1] = true
			}
		}
		if inside {
			found[row] = true
		}
	}
	return found
}
