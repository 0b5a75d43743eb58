package config

import (
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
)

const (
	envPrefix = "BCDIR_"
	maxDepth  = 64
)

// document is what the user set, before any value is understood.
type document struct {
	path      string
	values    map[string]any  // by dotted key
	overrides map[string]bool // keys that came from the environment
	peers     []writtenPeer
}

// merge lays the environment over the file, and refuses unknown names in either.
func merge(path, text string, environ []string) (*document, error) {
	if err := checkDepth(text); err != nil {
		return nil, &Error{path, err}
	}
	var root map[string]any
	if err := toml.Unmarshal([]byte(text), &root); err != nil {
		return nil, &Error{path, syntaxError(text, err)}
	}
	doc := &document{path: path, values: map[string]any{}, overrides: map[string]bool{}}
	if err := doc.addTable(nil, root); err != nil {
		return nil, &Error{path, err}
	}
	for _, entry := range environ {
		name, value, _ := strings.Cut(entry, "=")
		if !strings.HasPrefix(name, envPrefix) {
			continue
		}
		i := slices.IndexFunc(settings, func(s setting) bool { return s.variable() == name })
		if i < 0 {
			return nil, &Error{name, fmt.Errorf("unknown environment variable; %s", suggestVariable(name))}
		}
		doc.values[settings[i].key] = strings.ToValidUTF8(value, "\uFFFD")
		doc.overrides[settings[i].key] = true
	}
	return doc, nil
}

// addTable checks and keeps the values of the table at this path, and of the tables
// in it. It goes in order of name, so that a file always gives the same error.
func (d *document) addTable(path []string, table map[string]any) error {
	for _, name := range slices.Sorted(maps.Keys(table)) {
		parts, value := append(slices.Clip(path), name), table[name]
		if inner, _ := value.(map[string]any); len(inner) > 0 {
			if err := d.addTable(parts, inner); err != nil {
				return err
			}
			continue
		}
		key := strings.Join(parts, ".")
		if err := checkKey(key, parts, value); err != nil {
			return err
		}
		d.values[key] = value
	}
	return nil
}

// checkDepth refuses what no config needs and the parser would recurse into at
// great cost: deep brackets and long dotted keys.
func checkDepth(text string) error {
	depth, row := 0, 0
	for line := range strings.Lines(text) {
		row++
		line, _, _ = strings.Cut(line, "#")
		key, _, _ := strings.Cut(line, "=")
		if depth += strings.Count(line, "[") + strings.Count(line, "{"); depth > maxDepth || strings.Count(key, ".") > maxDepth {
			return fmt.Errorf("line %d: nested too deeply for a config file", row)
		}
		depth = max(0, depth-strings.Count(line, "]")-strings.Count(line, "}"))
	}
	return nil
}

func syntaxError(text string, err error) error {
	reason := strings.TrimPrefix(err.Error(), "toml: ")
	decodeErr, ok := errors.AsType[*toml.DecodeError](err)
	if !ok {
		return errors.New(reason)
	}
	row, _ := decodeErr.Position()
	lines := strings.Split(text, "\n")
	line := strings.TrimSpace(lines[min(row, len(lines))-1])
	if i := strings.IndexFunc(line, func(r rune) bool { return !unicode.IsPrint(r) && r != '\t' }); i >= 0 {
		invisible, _ := utf8.DecodeRuneInString(line[i:])
		reason = fmt.Sprintf("the line holds the invisible character %U, so type it again", invisible)
	}
	return fmt.Errorf(`line %d: cannot read %.60q (%.100s); write key = "value", in straight double quotes`, row, line, reason)
}

// checkKey refuses a key that is not a setting, the peers or an empty section.
func checkKey(key string, parts []string, value any) error {
	if len(parts) > 1 && parts[0] == "peer" {
		return errPeerForm
	}
	if len(parts) != strings.Count(key, ".")+1 {
		return fmt.Errorf("unknown key %q; write a dotted key without quotes", key)
	}
	_, empty := value.(map[string]any)
	for _, s := range settings {
		section, _ := s.split()
		switch {
		case key == s.key, key == "peer", key == section && empty:
			return nil
		case key == section:
			return fmt.Errorf("%s is a section; write [%s] on a line of its own, and its keys below", key, key)
		}
	}
	return fmt.Errorf("unknown key %.80q; %s", key, suggestKey(key))
}

// apply returns the defaults, changed by the document and checked as a whole.
func (d *document) apply(defaults Config) (*Config, error) {
	c, err := d.set(defaults)
	if err != nil {
		return nil, err
	}
	if key, err := c.check(); err != nil {
		return nil, d.blame(setting{key: key}, err)
	}
	return c, nil
}

func (d *document) set(c Config) (*Config, error) {
	for _, s := range settings {
		value, ok := d.values[s.key]
		if !ok {
			continue
		}
		text, err := scalar(value)
		if err == nil {
			err = s.set(&c, text)
		}
		if err != nil {
			return nil, d.blame(s, err)
		}
	}
	c.setPeers(d.peers)
	c.Node = c.Node.WithDefaults()
	c.Node.MountRecord = filepath.Join(filepath.Dir(c.KeyFile), "agent.mounts")
	if c.Trial.Dir == "" {
		c.Trial.Dir = c.defaultTrialDir()
	}
	return &c, nil
}

func (d *document) blame(s setting, err error) error {
	switch {
	case d.overrides[s.key]:
		return &Error{s.variable(), err}
	case strings.HasPrefix(err.Error(), s.key): // as every error does, if no key is at fault
		return &Error{d.path, err}
	}
	return &Error{d.path, fmt.Errorf("%s: %w", s.key, err)}
}
