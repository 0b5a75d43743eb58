package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/lab/internal/cli"
	"github.com/bcdir/bcdir/lab/internal/contender"
	"github.com/bcdir/bcdir/lab/internal/experiment"
)

// onTwoPaths changes the defaults to suit a pair of links. Dropping late messages
// keeps every row to the same hand-overs.
func (m *methodFlags) onTwoPaths(flags *pflag.FlagSet) {
	if !flags.Changed("scheme") {
		m.schemes = agentSchemes
	}
	if !flags.Changed("late") {
		m.late = "drop"
	}
}

// checkUses refuses a use that does not exist, or that one of contenders is not capable of.
func (m *methodFlags) checkUses(contenders []contender.Contender) error {
	rival := slices.IndexFunc(contenders, func(c contender.Contender) bool { return !c.IsAgent() })
	for _, name := range m.uses {
		switch use := experiment.Use(slices.Index(experiment.Uses, name)); {
		case use < 0:
			return cli.Usage(fmt.Errorf("--use is %q: choose from %s", name, strings.Join(experiment.Uses, ", ")))
		case rival >= 0 && use != experiment.First && use != experiment.Second:
			return cli.Usage(fmt.Errorf("--use %s is for the agent's schemes, and %s is a rival: give it first or second", name, contenders[rival].Name))
		}
	}
	return nil
}

// usesOf returns the rows that a contender has in a scenario. The leading one is on trial.
func (m *methodFlags) usesOf(s experiment.Scenario, c contender.Contender, leading bool) (uses []experiment.Use) {
	for i, name := range experiment.Uses {
		if slices.Contains(m.uses, name) {
			uses = append(uses, experiment.Use(i))
		}
	}
	switch {
	case s.Pair != nil && len(uses) > 0:
		return uses
	case s.Pair != nil && !c.IsAgent():
		return []experiment.Use{experiment.First, experiment.Second}
	case s.Pair != nil && leading:
		return []experiment.Use{experiment.Both, experiment.First, experiment.Second, experiment.Duplicate}
	}
	return []experiment.Use{experiment.Both}
}

// pathsRecord is what a JSON line gains on a pair of links.
type pathsRecord struct {
	Use   string       `json:"use,omitempty"`
	Paths []pathRecord `json:"paths,omitempty"`
}

type pathRecord struct {
	Link    string  `json:"link"`
	Metered bool    `json:"metered"`
	Bytes   int64   `json:"air_bytes"`
	Share   float64 `json:"share"`
}

func recordPaths(s experiment.Scenario, t experiment.Traffic) (r pathsRecord) {
	if s.Pair == nil {
		return r
	}
	r.Use = s.Use.String()
	for i, bytes := range []int64{t.Bytes - t.SecondBytes, t.SecondBytes} {
		r.Paths = append(r.Paths, pathRecord{s.Pair.Names[i], i > 0 && s.Pair.Metered, bytes, float64(bytes) / float64(max(t.Bytes, 1))})
	}
	return r
}

// shareHead names the columns of shareCells.
func shareHead(s experiment.Scenario) []string {
	if s.Pair == nil {
		return nil
	}
	return []string{"First %", "Second %"}
}

// shareCells are each path's share of the bytes.
func (r pathsRecord) shareCells() (cells []string) {
	for _, path := range r.Paths {
		cells = append(cells, percent(path.Share))
	}
	return cells
}
