package config

import (
	"slices"
	"strings"
)

// serviceKeys are the keys and sections that agent.Config has no place for.
var serviceKeys = []string{"socket", "socket_group", "link.segmentation_offload", "log", "radio", "board", "trial", "metrics", "ota", "outbox"}

// ServiceKeys returns the keys that the user has set, and that only bcdir run acts on.
func (c *Config) ServiceKeys() (keys []string) {
	defaults, _ := parse(c.path, []byte(`listen = ":0"`), nil) // it is valid wherever c was
	for _, s := range settings {
		section, _, _ := strings.Cut(s.key, ".")
		if (slices.Contains(serviceKeys, s.key) || slices.Contains(serviceKeys, section)) && defaults != nil && s.get(c) != s.get(defaults) {
			keys = append(keys, s.key)
		}
	}
	return keys
}
