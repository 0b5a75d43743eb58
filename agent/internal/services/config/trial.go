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

func defaultTrial(dir string) Trial {
	return Trial{
		Serve: true, Dir: filepath.Join(dir, "trials"), Quota: 256 << 20,
		Plan: trial.Plan{Direction: trial.Up, Size: 100_000, Deadline: trial.Millis(200 * time.Millisecond), Late: "drop"},
	}
}

// trialSettings are the keys of [trial], [metrics] and [qlog].
var trialSettings = []setting{
	toggle("trial.serve", func(c *Config) *bool { return &c.Trial.Serve }),
	tcpAddress("trial.gpsd", "127.0.0.1:2947", func(c *Config) *string { return &c.Trial.GPSD }),
	word("trial.to", func(c *Config) *string { return &c.Trial.Plan.To }),
	word("trial.direction", func(c *Config) *string { return &c.Trial.Plan.Direction }, trial.Up, trial.Down, trial.Both),
	field("trial.schemes", func(c *Config) *[]string { return &c.Trial.Plan.Schemes },
		func(text string) ([]string, error) { return append([]string(nil), strings.Fields(text)...), nil },
		func(schemes []string) string { return strings.Join(schemes, " ") }),
	size("trial.size", func(c *Config) *int64 { return &c.Trial.Plan.Size }),
	count("trial.count", 0, func(c *Config) *int { return &c.Trial.Plan.Count }),
	duration("trial.duration", func(c *Config) *time.Duration { return (*time.Duration)(&c.Trial.Plan.Duration) }).orNone(),
	duration("trial.interval", func(c *Config) *time.Duration { return (*time.Duration)(&c.Trial.Plan.Interval) }).orNone(),
	duration("trial.deadline", func(c *Config) *time.Duration { return (*time.Duration)(&c.Trial.Plan.Deadline) }),
	word("trial.late", func(c *Config) *string { return &c.Trial.Plan.Late }, "drop", "deliver"),
	location("trial.dir", func(c *Config) *string { return &c.Trial.Dir }),
	size("trial.quota", func(c *Config) *int64 { return &c.Trial.Quota }),

	tcpAddress("metrics.listen", "127.0.0.1:9464", func(c *Config) *string { return &c.Metrics }),
	optionalLocation("qlog.dir", func(c *Config) *string { return &c.Node.QlogDir }),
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
		return "trial.to", fmt.Errorf("no [[peer]] is named %q", to)
	}
	_, err = c.Trial.Plan.Complete(c.Node.Scheme)
	return "trial", err
}
