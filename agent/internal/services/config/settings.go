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

// settings lists every key but [[peer]], in the order that they are printed. The comment
// above each is its meaning in docs/config.md, which "go generate ./docs" rewrites.
var settings = slices.Concat([]setting{
	// The node's label in its own status. Peers know a node only by its key.
	word("name", func(c *Config) *string { return &c.Node.Name }),
	// The UDP `HOST:PORT` to bind. With no host, the agent listens on every address. Port 0 suits a node that only
	// dials.
	word("listen", func(c *Config) *string { return &c.Node.Listen }),
	// The node's [private key](#key-formats).
	location("key_file", func(c *Config) *string { return &c.KeyFile }),
	// The folder for what the node has learned, for large objects while they are being sent, and by default for the
	// outbox and updates.
	location("state_dir", func(c *Config) *string { return &c.Node.StateDir }),
	// A [raw flash partition](formats.md#raw-flash), such as `/dev/mtd3`, that holds what the node has learned in
	// place of `state_dir`.
	optionalLocation("state_mtd", func(c *Config) *string { return &c.StateMTD }),
	// The folder where [received files land](api.md#the-inbox). The agent creates this folder and `state_dir`, but
	// [never those above them](formats.md#a-partition-that-is-late).
	location("inbox", func(c *Config) *string { return &c.Node.Inbox }),
	// The Unix socket of the [local API](api.md#the-local-api).
	location("socket", func(c *Config) *string { return &c.Socket }),
	// The group, by name or number, that may use the socket. If empty, the agent's own group may.
	word("socket_group", func(c *Config) *string { return &c.SocketGroup }),
	// The [scheme](design.md#schemes) for a send that names none.
	word("scheme", func(c *Config) *string { return &c.Node.Scheme }),

	// The least level that is logged: `debug`, `info`, `warn` or `error`.
	word("log.level", func(c *Config) *string { return &c.LogLevel }, "debug", "info", "warn", "error"),
	// `text`, or `json` for one object a line. The log goes to stderr.
	word("log.format", func(c *Config) *string { return &c.LogFormat }, "text", "json"),

	// The link's IP MTU, from 1280 to 1500, or 0 to discover it. Either way, packets
	// [shrink](network.md#when-the-network-changes) if the path stops carrying them.
	count("link.mtu", 0, func(c *Config) *int { return &c.Node.MTU }),
	// The link's nominal rate, from 100kbit/s to 10Gbit/s. A new connection starts sending at this rate.
	rate("link.rate", func(c *Config) *int64 { return &c.Node.Rate }),
	// How long an outage may last before the connection ends, from 5s to 10m.
	duration("link.idle_timeout", func(c *Config) *time.Duration { return &c.Node.IdleTimeout }),
	// Whether senders that share the radio channel [take turns](design.md#turns). Turn it off on a link that is not
	// shared, such as a cable.
	negated("link.turns", func(c *Config) *bool { return &c.Node.NoTurns }),
	// Whether to use UDP segmentation offload (GSO). Turn it off for a driver that loses such packets.
	toggle("link.segmentation_offload", func(c *Config) *bool { return &c.SegmentationOffload }),

	// The largest object that the node sends or accepts, up to 4GiB.
	size("limits.object_size", func(c *Config) *int64 { return &c.Node.Limits.ObjectSize }),
	// The most peers that the file may list.
	count("limits.peers", 1, func(c *Config) *int { return &c.Node.Limits.Peers }),
	// The memory for objects that come from one peer, at least 4MiB. Objects that go to it have as much again.
	size("limits.peer_memory", func(c *Config) *int64 { return &c.Node.Limits.PeerMemory }),
	// The same for all peers together. It is at least `limits.peer_memory`.
	size("limits.node_memory", func(c *Config) *int64 { return &c.Node.Limits.NodeMemory }),
	// The most bytes in the inbox, counting files that are still arriving.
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

func rate(key string, at func(*Config) *int64) setting {
	return field(key, at, units.ParseRate, units.FormatRate)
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

// negated is a toggle for a field that says the opposite, because its zero value has to be the default.
func negated(key string, at func(*Config) *bool) setting {
	s := field(key, at, func(text string) (bool, error) {
		on, err := parseToggle(text)
		return !on, err
	}, func(off bool) string { return strconv.FormatBool(!off) })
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
