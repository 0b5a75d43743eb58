package config

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/syntax/pubkey"
	"github.com/bcdir/bcdir/agent/internal/syntax/spell"
)

var (
	// peerKeys are the keys of [[peer]].
	peerKeys = []string{
		// (text, required) The name for `send --to`, and for the peer's folder in the inbox. It has 1 to 64 letters,
		// digits, dots, dashes or underscores, and starts with a letter or digit.
		"name",
		// (text, required) The peer's public key, as `bcdir id` prints it on the peer.
		"key",
		// (address, empty) Where this node dials the peer and keeps a connection, on which either end can send. If empty,
		// the node waits for the peer to dial.
		"address",
	}
	errPeerForm = errors.New("start each peer with [[peer]], in double brackets")
)

// writtenPeer is a peer whose paths have yet to be sifted.
type writtenPeer struct {
	agent.Peer
	paths []writtenPath
}

func parsePeers(value any) ([]writtenPeer, error) {
	list, ok := value.([]any)
	if !ok && value != nil {
		return nil, errPeerForm
	}
	peers := make([]writtenPeer, len(list))
	for i, item := range list {
		table, ok := item.(map[string]any)
		if !ok {
			return nil, errPeerForm
		}
		var err error
		if peers[i], err = parsePeer(table); err != nil {
			if name, ok := table["name"].(string); ok {
				return nil, fmt.Errorf("peer %.64q: %w", name, err)
			}
			return nil, fmt.Errorf("peer number %d: %w", i+1, err)
		}
	}
	return peers, nil
}

func parsePeer(table map[string]any) (p writtenPeer, err error) {
	text := map[string]string{}
	for _, key := range slices.Sorted(maps.Keys(table)) {
		switch meant := spell.Nearest(key, slices.Concat(peerKeys, pathKeys, []string{"path"})); {
		case meant == "path":
			p.paths = append(p.paths, parsePaths(key, table[key])...)
			continue
		case meant == "":
			return p, fmt.Errorf("unknown key %.80q; %s", key, suggestKey("peer."+key))
		case !slices.Contains(peerKeys, meant):
			return p, fmt.Errorf("unknown key %q; did you mean %s, with the address, under [[peer.path]]?", key, meant)
		case meant != key:
			return p, fmt.Errorf("unknown key %q; did you mean %s?", key, meant)
		}
		if text[key], err = scalar(table[key]); err != nil {
			return p, fmt.Errorf("%s: %w", key, err)
		}
	}
	if p.Name, p.Address = text["name"], text["address"]; p.Name == "" {
		return p, errors.New(`name is missing; add a line such as name = "rsu"`)
	}
	if p.Key, err = pubkey.Parse(text["key"]); err != nil {
		return p, fmt.Errorf("key: %w", err)
	}
	return p, nil
}

// peerTOML writes a peer as a table, after a blank line.
func peerTOML(p agent.Peer) string {
	text := fmt.Sprintf("\n[[peer]]\nname = %s\nkey = %s\n", quote(p.Name), quote(pubkey.Format(p.Key)))
	if p.Address != "" {
		text += fmt.Sprintf("address = %s\n", quote(p.Address))
	}
	return text + pathsTOML(p.Paths)
}
