package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/lab/internal/cli"
	"github.com/bcdir/bcdir/lab/internal/experiment"
)

// pairRecord is what a line of the sweep gains on a pair of links.
type pairRecord struct {
	Kinds          [2]string `json:"kinds"`
	SecondRateMbps float64   `json:"second_rate_mbps"`
	SecondRTTMS    float64   `json:"second_rtt_ms"`
	// BetterAlone is the on-time share of the same scheme on the better of the two links.
	BetterAlone float64 `json:"better_alone"`
	BehindAlone bool    `json:"behind_alone"`
}

// checkSweepUses refuses rows that the sweep could not judge.
func (m *methodFlags) checkSweepUses(flags *pflag.FlagSet, pairs bool) error {
	needed := []string{"both", "first", "second"}
	switch {
	case flags.Changed("use") && !pairs:
		return cli.Usage(errors.New("--use needs a second link: give --kind pair"))
	case len(m.uses) > 0 && slices.ContainsFunc(needed, func(use string) bool { return !slices.Contains(m.uses, use) }):
		return cli.Usage(errors.New("the sweep compares both paths with each alone, so --use must have both, first and second"))
	}
	return nil
}

// pairArguments are the flags that give lab compare a random pair.
func pairArguments(s experiment.Scenario) string {
	second := linkArguments(s.Pair.Names[1], experiment.Scenario{Profile: s.Pair.Second})
	return linkArguments(s.Pair.Names[0], s) + " " + strings.ReplaceAll(second, "--", "--"+secondPrefix)
}

// judgePair takes results that begin with one scheme on both links, the first and the second.
func judgePair(s experiment.Scenario, results []resultRecord) *pairRecord {
	second := experiment.Scenario{Profile: s.Pair.Second}
	better := max(results[experiment.First].OnTime.Value, results[experiment.Second].OnTime.Value)
	return &pairRecord{
		Kinds: s.Pair.Names, SecondRateMbps: float64(second.Rate()) / 1e6, SecondRTTMS: experiment.Milliseconds(second.Profile.RTT),
		BetterAlone: better, BehindAlone: results[experiment.Both].OnTime.Value < better,
	}
}

// row names a result among those of its link.
func (r resultRecord) row() string {
	if r.Use == "" || r.Use == experiment.Both.String() {
		return r.Scheme
	}
	name, _, _ := strings.Cut(r.Scheme, ":")
	return fmt.Sprintf("%s (%s)", name, r.Use)
}
