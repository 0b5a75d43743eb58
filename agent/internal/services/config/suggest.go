package config

import (
	"fmt"
	"slices"
	"strings"

	"github.com/bcdir/bcdir/agent/internal/syntax/spell"
)

const seeAll = "bcdir help config lists them all"

// suggestKey gives the likely fix for a key that is misspelt or in the wrong section.
func suggestKey(key string) string {
	section, name := "", key
	if i := strings.LastIndexByte(key, '.'); i >= 0 {
		section, name = key[:i], key[i+1:]
	}
	if key != "peer" && spell.Nearest(key, []string{"peer"}) != "" {
		return "did you mean [[peer]], or peers under [limits]?"
	}
	if first, _, _ := strings.Cut(key, "."); first == "path" || first == "paths" {
		return "did you mean [[peer.path]]?"
	}
	names := make([]string, len(settings))
	for i, s := range settings {
		_, names[i] = s.split()
	}
	i := slices.Index(names, spell.Nearest(name, names))
	if i < 0 {
		return seeAll
	}
	switch home, _ := settings[i].split(); home {
	case section:
		return fmt.Sprintf("did you mean %s?", names[i])
	case "":
		return fmt.Sprintf("did you mean %s, above the first section?", names[i])
	default:
		return fmt.Sprintf("did you mean %s, under [%s]?", names[i], home)
	}
}

func suggestVariable(variable string) string {
	if variable == envPrefix+"CONFIG" {
		return "name the file with --config"
	}
	names := make([]string, len(settings))
	for i, s := range settings {
		names[i] = strings.TrimPrefix(s.variable(), envPrefix)
	}
	if name := spell.Nearest(strings.TrimPrefix(variable, envPrefix), names); name != "" {
		return fmt.Sprintf("did you mean %s%s?", envPrefix, name)
	}
	return seeAll
}

// Reference lists every key beside its environment variable.
func Reference() string {
	var b strings.Builder
	for _, s := range settings {
		fmt.Fprintf(&b, "  %-27s %s\n", s.key, s.variable())
	}
	fmt.Fprintf(&b, "  [[peer]] %s\n", strings.Join(peerKeys, ", "))
	fmt.Fprintf(&b, "  [[peer.path]] %s\n", strings.Join(pathKeys, ", "))
	return b.String()
}
