package config

import (
	"encoding/json"
	"fmt"
	"strings"

	"github.com/bcdir/bcdir/agent/internal/syntax/pubkey"
)

// TOML returns every setting, as a file that Load reads back to the same Config.
func (c *Config) TOML() string {
	var b strings.Builder
	current := ""
	for _, s := range settings {
		section, name := s.split()
		if section != current {
			fmt.Fprintf(&b, "\n[%s]\n", section)
			current = section
		}
		fmt.Fprintf(&b, "%s = %s\n", name, s.literal(c))
	}
	for _, p := range c.Node.Peers {
		b.WriteString(peerTOML(p))
	}
	return b.String()
}

type peerJSON struct {
	Address string     `json:"address"`
	Key     string     `json:"key"`
	Name    string     `json:"name"`
	Paths   []pathJSON `json:"path,omitempty"`
}

type pathJSON struct {
	Address   string `json:"address"`
	Interface string `json:"interface"`
	Metered   bool   `json:"metered"`
}

// MarshalJSON gives the same keys and values as TOML.
func (c *Config) MarshalJSON() ([]byte, error) {
	peers := make([]peerJSON, len(c.Node.Peers))
	for i, p := range c.Node.Peers {
		peers[i] = peerJSON{Address: p.Address, Key: pubkey.Format(p.Key), Name: p.Name}
		for _, path := range p.Paths {
			peers[i].Paths = append(peers[i].Paths, pathJSON(path))
		}
	}
	top := map[string]any{"peer": peers}
	for _, s := range settings {
		section, name := s.split()
		table := top
		if section != "" {
			if table, _ = top[section].(map[string]any); table == nil {
				table = map[string]any{}
				top[section] = table
			}
		}
		table[name] = json.RawMessage(s.literal(c))
	}
	return json.Marshal(top)
}

// literal writes the setting's value in a form that is both TOML and JSON.
func (s setting) literal(c *Config) string {
	if s.bare {
		return s.get(c)
	}
	return quote(s.get(c))
}

// quote uses JSON's escapes, all of which TOML shares. Go's own are not TOML.
func quote(text string) string {
	quoted, _ := json.Marshal(text) // a string always can be
	return string(quoted)
}
