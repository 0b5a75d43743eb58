package config

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/trial"
)

// Trial is the keys of [trial].
type Trial struct {
	Serve bool
	GPSD  string
	// Plan runs when the agent starts, if it names a peer.
	Plan  trial.Plan
	Dir   string
	Quota int64
}

func defaultTrial() Trial {
	return Trial{
		Serve: true, Quota: 256 << 20,
		Plan: trial.Plan{Direction: trial.Up, Size: 100_000, Deadline: trial.Millis(200 * time.Millisecond), Late: "drop"},
	}
}

// defaultTrialDir is beside the config, unless that is under etc. There a service may
// not write, so the logs go with the state, but a folder that is already in use stays so.
func (c *Config) defaultTrialDir() string {
	beside := filepath.Join(c.dir, "trials")
	if slices.Contains(strings.Split(filepath.ToSlash(c.dir), "/"), "etc") && missing(beside) {
		return filepath.Join(c.Node.StateDir, "trials")
	}
	return beside
}

// trialSettings are the keys of [trial], [metrics] and [qlog].
var trialSettings = []setting{
	// Whether a peer's trial may ask this node to send, [within bounds](trials.md#downlink).
	toggle("trial.serve", func(c *Config) *bool { return &c.Trial.Serve }),
	// gpsd's address, such as `"127.0.0.1:2947"`. With it, each record of a trial has the position and speed.
	tcpAddress("trial.gpsd", "127.0.0.1:2947", func(c *Config) *string { return &c.Trial.GPSD }),
	// A peer, or `@rsu`. With it, [a trial starts whenever the agent does](trials.md#a-unit-with-no-console).
	word("trial.to", func(c *Config) *string { return &c.Trial.Plan.To }),
	// Which way that trial sends: `up` to the peer, `down` from it, or `both`.
	word("trial.direction", func(c *Config) *string { return &c.Trial.Plan.Direction }, trial.Up, trial.Down, trial.Both),
	// The schemes to alternate, with spaces between them. If empty, the trial uses `scheme`.
	words("trial.schemes", func(c *Config) *[]string { return &c.Trial.Plan.Schemes }),
	// The size of each object.
	size("trial.size", func(c *Config) *int64 { return &c.Trial.Plan.Size }),
	// How many messages to send, or 0 for no limit.
	count("trial.count", 0, func(c *Config) *int { return &c.Trial.Plan.Count }),
	// How long to send. If empty, that is 24h.
	duration("trial.duration", func(c *Config) *time.Duration { return (*time.Duration)(&c.Trial.Plan.Duration) }).orNone(),
	// The time between messages. If empty, that is twice the deadline.
	duration("trial.interval", func(c *Config) *time.Duration { return (*time.Duration)(&c.Trial.Plan.Interval) }).orNone(),
	// The time allowed for each message.
	duration("trial.deadline", func(c *Config) *time.Duration { return (*time.Duration)(&c.Trial.Plan.Deadline) }),
	// Whether to `drop` or `deliver` a message that misses its deadline.
	word("trial.late", func(c *Config) *string { return &c.Trial.Plan.Late }, "drop", "deliver"),
	// The folder for that trial's logs: `trial-0001.jsonl` and so on.
	// If the config file is under `/etc` and has no such folder beside it, the default is `trials` in `state_dir`.
	location("trial.dir", func(c *Config) *string { return &c.Trial.Dir }),
	// The most bytes in those logs. None is ever removed. While they are over the quota or cannot be written, the
	// trial stops and `status` warns. Once that is mended, the trial starts afresh in a new log.
	size("trial.quota", func(c *Config) *int64 { return &c.Trial.Quota }),

	// A TCP address that serves [metrics](api.md#get-metrics), and nothing else, to anyone who can reach it. While it
	// cannot be bound, `status` warns and the agent keeps trying.
	tcpAddress("metrics.listen", "127.0.0.1:9464", func(c *Config) *string { return &c.Metrics }),
	// A folder for up to 64 MiB of [qlog files](trials.md#qlog), which trace QUIC's packets.
	optionalLocation("qlog.dir", func(c *Config) *string { return &c.Node.QlogDir }),
}

// words is a list with spaces between its items.
func words(key string, at func(*Config) *[]string) setting {
	return field(key, at,
		func(text string) ([]string, error) { return append([]string(nil), strings.Fields(text)...), nil },
		func(items []string) string { return strings.Join(items, " ") })
}

func tcpAddress(key, example string, at func(*Config) *string) setting {
	return field(key, at, func(text string) (string, error) {
		_, port, err := net.SplitHostPort(text)
		if err == nil {
			_, err = strconv.ParseUint(port, 10, 16)
		}
		if err != nil {
			return "", fmt.Errorf("%q is not HOST:PORT, as in %s", text, example)
		}
		return text, nil
	}, func(text string) string { return text }).orNone()
}

// checkTrial returns the section or key at fault.
func (c *Config) checkTrial() (key string, err error) {
	to := c.Trial.Plan.To
	_, unenrolled := os.Stat(c.EnrolmentFile()) // in a fleet, any name may turn up
	if to == agent.CurrentRSU && c.Node.Interface == "" {
		return "trial.to", fmt.Errorf("%s needs fleet.interface, to find roadside units", to)
	}
	if to != "" && to != agent.CurrentRSU && unenrolled != nil && !slices.ContainsFunc(c.Node.Peers, func(p agent.Peer) bool { return p.Name == to }) {
		return "trial.to", fmt.Errorf("no [[peer]] is named %q; bcdir peer list shows the peers", to)
	}
	_, err = c.Trial.Plan.Complete(c.Node.Scheme)
	return "trial", err
}
