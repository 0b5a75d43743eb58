package main

import (
	"cmp"
	"errors"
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

const maxRate = 1e9

// linkFlags choose the scenarios of a comparison.
type linkFlags struct {
	names, traces, trials []string
	rate                  cli.Rate
	size                  cli.Size
	rtt, jitter, deadline time.Duration
	alpha, beta, loss     float64
	queue                 int
}

func (l *linkFlags) add(flags *pflag.FlagSet) {
	l.rate, l.size = 10e6, 100e3
	flags.StringArrayVar(&l.names, "link", nil, strings.Join(experiment.Names(), ", ")+"; repeatable (default: all, unless other flags give a link)")
	flags.StringArrayVar(&l.traces, "trace", nil, "replay the CSV `FILE` of a measured drive; repeatable")
	flags.StringArrayVar(&l.trials, "trial", nil, "replay the link that the `LOG` of bcdir trial met; repeatable")
	flags.Var(&l.rate, "rate", "rate of the link, each way")
	flags.DurationVar(&l.rtt, "rtt", 40*time.Millisecond, "round-trip time")
	flags.Float64Var(&l.alpha, "alpha", 0, "chance that a burst of loss begins, each millisecond")
	flags.Float64Var(&l.beta, "beta", 0, "chance that a burst ends, each millisecond")
	flags.Float64Var(&l.loss, "loss", 0, "chance of independent loss")
	flags.DurationVar(&l.jitter, "jitter", 0, "most extra delay of a packet")
	flags.IntVar(&l.queue, "queue", 100, "packets that may wait in each direction")
	flags.Var(&l.size, "size", "size of an object")
	flags.DurationVar(&l.deadline, "deadline", 300*time.Millisecond, "deadline of an object")
}

// scenarios returns the links that the flags name, changed by any other flag that was given.
func (l *linkFlags) scenarios(flags *pflag.FlagSet, seed uint64) (all []experiment.Scenario, err error) {
	if err := cmp.Or(
		cli.Within("rate", l.rate, 1e5, maxRate), cli.Within("rtt", l.rtt, 0, time.Second), cli.Within("jitter", l.jitter, 0, time.Second),
		cli.Within("alpha", l.alpha, 0, 1), cli.Within("beta", l.beta, 0, 1), cli.Within("loss", l.loss, 0, 1),
		cli.Within("queue", l.queue, 1, 1<<16), cli.Within("size", l.size, contender.MinSize, contender.MaxSize),
		cli.Within("deadline", l.deadline, time.Millisecond, time.Minute),
	); err != nil {
		return nil, err
	}
	own := func(name string, phases []emu.Phase) {
		for i := range phases {
			phases[i].Rate = int64(l.rate)
		}
		all = append(all, experiment.Scenario{Name: name, Profile: emu.Profile{RTT: l.rtt, Phases: phases}, Size: int(l.size), Deadline: l.deadline})
	}
	names := l.names
	if len(l.names)+len(l.traces)+len(l.trials) == 0 {
		if slices.ContainsFunc([]string{"rate", "rtt", "alpha", "beta", "loss"}, flags.Changed) {
			own("custom", []emu.Phase{{}})
		} else {
			names = experiment.Names()
		}
	}
	for _, name := range names {
		s, err := experiment.Named(name)
		if err != nil {
			return nil, cli.Usage(fmt.Errorf("--link is %q: choose from %s", name, strings.Join(experiment.Names(), ", ")))
		}
		all = append(all, s)
	}
	for _, path := range l.traces {
		phases, err := trace.Load(path)
		if err != nil {
			return nil, cli.Usage(fmt.Errorf("--trace: %w", err))
		}
		own(text.Printable(filepath.Base(path)), phases)
	}
	for _, path := range l.trials {
		replays, err := l.replays(path)
		if err != nil {
			return nil, cli.Usage(fmt.Errorf("--trial: %w", err))
		}
		all = append(all, replays...)
	}
	for i := range all {
		all[i].Profile.Seed = seed
		if err := l.change(&all[i], flags); err != nil {
			return nil, cli.Usage(err)
		}
	}
	return all, nil
}

func (l *linkFlags) change(s *experiment.Scenario, flags *pflag.FlagSet) error {
	s.Profile.Jitter, s.Profile.Queue = l.jitter, l.queue
	override(flags, "rtt", &s.Profile.RTT, l.rtt)
	override(flags, "size", &s.Size, int(l.size))
	override(flags, "deadline", &s.Deadline, l.deadline)
	for i := range s.Profile.Phases {
		p := &s.Profile.Phases[i]
		override(flags, "rate", &p.Rate, int64(l.rate))
		override(flags, "alpha", &p.Alpha, l.alpha)
		override(flags, "beta", &p.Beta, l.beta)
		override(flags, "loss", &p.Loss, l.loss)
		if p.Alpha > 0 && p.Beta == 0 {
			return errors.New("--beta is 0, so a burst would never end: give it with --alpha")
		}
	}
	_, err := emu.NewPattern(s.Profile)
	return err
}

func override[T time.Duration | int | int64 | float64](flags *pflag.FlagSet, name string, field *T, value T) {
	if flags.Changed(name) {
		*field = value
	}
}
