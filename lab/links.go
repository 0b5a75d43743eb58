package main

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/internal/text"
	"github.com/bcdir/bcdir/lab/internal/cli"
	"github.com/bcdir/bcdir/lab/internal/contender"
	"github.com/bcdir/bcdir/lab/internal/experiment"
	"github.com/bcdir/bcdir/lab/internal/trace"
	"github.com/bcdir/bcdir/radio/emu"
)

// linkFlags choose the scenarios of a comparison.
type linkFlags struct {
	shapeFlags
	names, traces, trials, cellular []string
	size                            cli.Size
	deadline                        time.Duration
	renoFlows                       int
	second                          secondFlags
}

func (l *linkFlags) add(flags *pflag.FlagSet) {
	l.size = 100e3
	flags.StringArrayVar(&l.names, "link", nil, strings.Join(experiment.AllNames(), ", ")+"; repeatable (default: the first six, unless other flags give a link)")
	flags.StringArrayVar(&l.traces, "trace", nil, "replay the CSV `FILE` of a measured drive; repeatable")
	flags.StringArrayVar(&l.trials, "trial", nil, "replay the link that the `LOG` of bcdir trial met; repeatable")
	flags.StringArrayVar(&l.cellular, "cellular", nil, "replay the Mahimahi `FILE` of a cellular drive; repeatable")
	l.shapeFlags.add(flags)
	flags.IntVar(&l.renoFlows, "reno-flows", 0, "endless QUIC Reno flows that share the link")
	flags.Var(&l.size, "size", "size of an object")
	flags.DurationVar(&l.deadline, "deadline", 300*time.Millisecond, "deadline of an object")
	l.second.add(flags)
}

// files lists the inputs, which no output may replace.
func (l *linkFlags) files() []string {
	files := slices.Concat(l.traces, l.trials, l.cellular)
	for _, path := range []string{l.cellularBack, l.second.link.cellular, l.second.link.cellularBack} {
		if path != "" && !slices.Contains(files, path) {
			files = append(files, path)
		}
	}
	return files
}

// scenarios returns the links that the flags name, changed by any other flag that was given.
func (l *linkFlags) scenarios(flags *pflag.FlagSet, seed uint64) ([]experiment.Scenario, error) {
	if err := cmp.Or(
		l.check(flags), cli.Within("size", l.size, contender.MinSize, contender.MaxSize),
		cli.Within("deadline", l.deadline, time.Millisecond, time.Minute), cli.Within("reno-flows", l.renoFlows, 0, 16),
	); err != nil {
		return nil, err
	}
	pair, err := l.second.pair(flags, seed)
	if err != nil {
		return nil, err
	}
	all, err := l.chosen(flags)
	for i := 0; i < len(all) && err == nil; i++ {
		s := &all[i]
		s.Profile.Seed, s.RenoFlows = seed, l.renoFlows
		override(flags, "size", &s.Size, int(l.size))
		override(flags, "deadline", &s.Deadline, l.deadline)
		if pair != nil {
			s.Pair = new(*pair)
			s.Pair.Names[0], s.Name = s.Name, s.Name+"+"+pair.Names[1]
		}
		err = l.change(&s.Profile, flags)
	}
	return all, err
}

func (l *linkFlags) chosen(flags *pflag.FlagSet) (all []experiment.Scenario, err error) {
	own := func(name string, p emu.Profile) {
		all = append(all, experiment.Scenario{Name: name, Profile: p, Size: int(l.size), Deadline: l.deadline})
	}
	names := l.names
	if len(l.names)+len(l.traces)+len(l.trials)+len(l.cellular) == 0 {
		if slices.ContainsFunc(ownLink, flags.Changed) {
			own("custom", l.ownProfile([]emu.Phase{{}}))
		} else {
			names = experiment.Names()
		}
	}
	for _, name := range names {
		s, err := experiment.Named(name)
		if err != nil {
			return nil, cli.Usage(fmt.Errorf("--link is %q: choose from %s", name, strings.Join(experiment.AllNames(), ", ")))
		}
		all = append(all, s)
	}
	for _, path := range l.traces {
		phases, err := trace.Load(path)
		if err != nil {
			return nil, cli.Usage(fmt.Errorf("--trace: %w", err))
		}
		own(text.Printable(filepath.Base(path)), l.ownProfile(phases))
	}
	for _, path := range l.trials {
		replays, err := l.replays(path)
		if err != nil {
			return nil, cli.Usage(fmt.Errorf("--trial: %w", err))
		}
		all = append(all, replays...)
	}
	for _, path := range l.cellular {
		p, err := l.cellularProfile(path)
		if err != nil {
			return nil, err
		}
		own(text.Printable(filepath.Base(path)), p)
	}
	return all, nil
}
