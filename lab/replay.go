package main

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/bcdir/bcdir/lab/internal/contender"
	"github.com/bcdir/bcdir/lab/internal/experiment"
	"github.com/bcdir/bcdir/lab/internal/triallog"
	"github.com/bcdir/bcdir/radio/emu"
)

// replayBeta gives bursts of 3 ms, as on the links near and far.
const replayBeta = 0.3

// replays returns a scenario for each trial in a log. The flags' defaults fill in what it does not tell.
func (l *linkFlags) replays(path string) (all []experiment.Scenario, err error) {
	trials, err := triallog.Read(path)
	if err != nil {
		return nil, err
	}
	for _, t := range trials {
		link, err := t.Link(cmp.Or(l.beta, replayBeta))
		if err != nil {
			return nil, fmt.Errorf("%s: %w", t.Name, err)
		}
		phases := slices.Clone(link.Phases)
		for i := range phases {
			phases[i].Rate = min(cmp.Or(link.Rate, int64(l.rate)), maxRate)
		}
		all = append(all, experiment.Scenario{
			Name: t.Name, Profile: emu.Profile{RTT: cmp.Or(link.RTT, l.rtt), Phases: phases},
			Size: min(max(link.Size, contender.MinSize), contender.MaxSize), Deadline: cmp.Or(link.Deadline, l.deadline),
		})
	}
	return all, nil
}
