package config

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/bcdir/bcdir/agent/internal/syntax/units"
)

// setting is one key. Every value, from TOML or the environment, is read as text.
type setting struct {
	key  string
	set  func(c *Config, text string) error
	get  func(c *Config) string
	bare bool // written without quotes
}

// settings lists every key but [[peer]], in the order that they are printed.
var settings = slices.Concat([]setting{
	word("name", func(c *Config) *string { return &c.Node.Name }),
	word("listen", func(c *Config) *string { return &c.Node.Listen }),
	location("key_file", func(c *Config) *string { return &c.KeyFile }),
	location("state_dir", func(c *Config) *string { return &c.Node.StateDir }),
	optionalLocation("state_mtd", func(c *Config) *string { return &c.StateMTD }),
	location("inbox", func(c *Config) *string { return &c.Node.Inbox }),
	location("socket", func(c *Config) *string { return &c.Socket }),
	word("socket_group", func(c *Config) *string { return &c.SocketGroup }),
	word("scheme", func(c *Config) *string { return &c.Node.Scheme }),

	word("log.level", func(c *Config) *string { return &c.LogLevel }, "debug", "info", "warn", "error"),
	word("log.format", func(c *Config) *string { return &c.LogFormat }, "text", "json"),

	count("link.mtu", 0, func(c *Config) *int { return &c.Node.MTU }),
	field("link.rate", func(c *Config) *int64 { return &c.Node.Rate }, units.ParseRate, units.FormatRate),
	duration("link.idle_timeout", func(c *Config) *time.Duration { return &c.Node.IdleTimeout }),
	turnsSetting,
	toggle("link.segmentation_offload", func(c *Config) *bool { return &c.SegmentationOffload }),

	size("limits.object_size", func(c *Config) *int64 { return &c.Node.Limits.ObjectSize }),
	count("limits.peers", 1, func(c *Config) *int { return &c.Node.Limits.Peers }),
	size("limits.peer_memory", func(c *Config) *int64 { return &c.Node.Limits.PeerMemory }),
	size("limits.node_memory", func(c *Config) *int64 { return &c.Node.Limits.NodeMemory }),
	size("limits.inbox_quota", func(c *Config) *int64 { return &c.Node.Limits.InboxQuota }),
}, meteredSettings, fleetSettings, hardwareSettings, trialSettings, otaSettings, outboxSettings)

// variable returns the environment variable that overrides the key.
func (s setting) variable() string {
	return envPrefix + strings.ToUpper(strings.ReplaceAll(s.key, ".", "_"))
}

// split returns the key's section, which is empty at the top, and its own name.
func (s setting) split() (section, name string) {
	if section, name, ok := strings.Cut(s.key, "."); ok {
		return section, name
	}
	return "", s.key
}

func field[T any](key string, at func(*Config) *T, parse func(string) (T, error), format func(T) string) setting {
	return setting{
		key: key,
		set: func(c *Config, text string) (err error) { *at(c), err = parse(text); return err },
		get: func(c *Config) string { return format(*at(c)) },
	}
}

func word(key string, at func(*Config) *string, choices ...string) setting {
	return field(key, at, func(text string) (string, error) {
		if choices == nil {
			return text, nil
		}
		if lower := strings.ToLower(text); slices.Contains(choices, lower) {
			return lower, nil
		}
		return "", fmt.Errorf("%q is not one of %s", text, strings.Join(choices, ", "))
	}, func(text string) string { return text })
}

func location(key string, at func(*Config) *string) setting {
	s := word(key, at)
	s.set = func(c *Config, text string) error {
		switch {
		case text == "":
			return errors.New("the path is empty; leave the key out for its default")
		case strings.HasPrefix(text, "~/"):
			return fmt.Errorf("~ is not expanded in %q; write the whole path", text)
		case !filepath.IsAbs(text):
			if text = filepath.Join(c.dir, text); text != strings.TrimSpace(text) {
				text += "/" // a folder's last space would be lost when the path is printed and read again
			}
		}
		*at(c) = text
		return nil
	}
	return s
}

func size(key string, at func(*Config) *int64) setting {
	return field(key, at, units.ParseSize, units.FormatSize)
}

func count(key string, least int, at func(*Config) *int) setting {
	s := field(key, at, func(text string) (int, error) {
		if n, err := strconv.Atoi(text); err == nil && n >= least {
			return n, nil
		}
		return 0, fmt.Errorf("%q is not a whole number of at least %d", text, least)
	}, strconv.Itoa)
	s.bare = true
	return s
}

func toggle(key string, at func(*Config) *bool) setting {
	s := field(key, at, parseToggle, strconv.FormatBool)
	s.bare = true
	return s
}

func parseToggle(text string) (bool, error) {
	if on, err := strconv.ParseBool(text); err == nil {
		return on, nil
	}
	return false, fmt.Errorf("%q is neither true nor false", text)
}

// scalar returns a TOML value as trimmed text.
func scalar(value any) (string, error) {
	switch v := value.(type) {
	case int64, float64, bool:
		return fmt.Sprint(v), nil
	case string:
		v = strings.TrimSpace(v)
		if strings.ContainsRune(v, utf8.RuneError) {
			return "", fmt.Errorf("%q is not valid UTF-8; save it as UTF-8", v)
		}
		if strings.ContainsFunc(v, unicode.IsControl) {
			return "", fmt.Errorf("%q holds a control character", v)
		}
		return v, nil
	}
	return "", errors.New("give one value, with text in double quotes")
}
