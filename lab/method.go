package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"
	"golang.org/x/sync/errgroup"

	"github.com/bcdir/bcdir/lab/internal/cli"
	"github.com/bcdir/bcdir/lab/internal/contender"
	"github.com/bcdir/bcdir/lab/internal/experiment"
)

// maxCount bounds the messages of a run, each of which is kept in memory.
const maxCount = 1_000_000

// methodFlags are what compare and sweep share: who runs, and how they are measured.
type methodFlags struct {
	schemes, uses                      []string
	count, warm, repeats, search, jobs int
	late                               string
	interval                           time.Duration
	seed                               uint64
	// usualCount is the default count for objects of up to 100 KB. Larger ones get fewer.
	usualCount int
	// bcdir is the program that runs the agent's schemes in real time. If empty, all runs are in virtual time.
	bcdir string
}

func (m *methodFlags) add(flags *pflag.FlagSet, schemes []string) {
	flags.StringArrayVar(&m.schemes, "scheme", schemes, "an agent's scheme, or flec, hairpin, kcp, srt or rist; repeatable")
	flags.StringSliceVar(&m.uses, "use", nil, "with two links, the rows of each scheme: any of "+strings.Join(experiment.Uses, ",")+" (default: all for the first scheme, and both for the others)")
	flags.IntVar(&m.count, "count", 0, fmt.Sprintf("messages counted in a run (default %d, and fewer if they are large)", m.usualCount))
	flags.IntVar(&m.warm, "warm", 50, "messages sent before the count")
	flags.IntVar(&m.repeats, "repeats", 1, "runs to pool, each with a new connection and the next seed")
	flags.StringVar(&m.late, "late", "deliver", "what becomes of a late message: deliver or drop")
	flags.DurationVar(&m.interval, "interval", 0, "fixed time between messages, which may then queue (default: long enough for each scheme)")
	flags.IntVar(&m.search, "search", 0, "messages in each pilot run of the search for a rival's settings (default: a third of the default count)")
	flags.Uint64Var(&m.seed, "seed", 1, "seed of the random draws")
	flags.IntVar(&m.jobs, "jobs", runtime.NumCPU(), "runs at a time")
}

// contenders checks the flags, and returns the schemes that they name.
func (m *methodFlags) contenders(flags *pflag.FlagSet) (all []contender.Contender, err error) {
	if m.late != "deliver" && m.late != "drop" {
		return nil, cli.Usage(fmt.Errorf("--late is %q: it must be deliver or drop", m.late))
	}
	for i, text := range m.schemes {
		c, err := contender.Parse(text)
		if err == nil && m.bcdir != "" {
			c, err = c.InProcesses(m.bcdir)
		} else if c.RealTime() {
			err = fmt.Errorf("%s is a program, and runs only in lab compare --processes", c.Name)
		}
		if err != nil {
			return nil, cli.Usage(fmt.Errorf("--scheme: %w", err))
		}
		if !slices.Contains(m.schemes[:i], text) {
			all = append(all, c)
		}
	}
	return all, cmp.Or(
		m.checkUses(all),
		given(flags, "count", m.count, 1, maxCount), given(flags, "search", m.search, 1, 100_000),
		given(flags, "interval", m.interval, time.Millisecond, time.Hour),
		cli.Within("warm", m.warm, 0, maxCount), cli.Within("repeats", m.repeats, 1, 256), cli.Within("jobs", m.jobs, 1, 1024),
	)
}

// given checks a flag whose zero value stands for a default.
func given[T cmp.Ordered](flags *pflag.FlagSet, name string, value, low, high T) error {
	if !flags.Changed(name) {
		return nil
	}
	return cli.Within(name, value, low, high)
}

func (m *methodFlags) defaultCount(s experiment.Scenario) int {
	return min(max(m.usualCount*100_000/s.Size, m.usualCount/5), m.usualCount)
}

// cells returns a cell for each scenario, contender and use, scenario by scenario.
func (m *methodFlags) cells(scenarios []experiment.Scenario, contenders []contender.Contender) (cells []experiment.Cell) {
	for _, s := range scenarios {
		interval := cmp.Or(m.interval, s.Interval())
		for i, c := range contenders {
			for _, s.Use = range m.usesOf(s, c, i == 0) {
				cells = append(cells, experiment.Cell{
					Scenario: s, Contender: c, Warm: m.warm, Count: cmp.Or(m.count, s.WholeCycles(m.defaultCount(s), interval)),
					Repeats: m.repeats, Interval: interval, Fixed: m.interval > 0, Drop: m.late == "drop",
				})
			}
		}
	}
	return cells
}

// tune gives each rival that has no settings its best. A group is one contender on one link.
func (m *methodFlags) tune(groups [][]experiment.Cell, stderr io.Writer) error {
	open := slices.DeleteFunc(slices.Clone(groups), func(group []experiment.Cell) bool { return !group[0].Contender.Tunable() })
	return m.each(len(open), stderr, func(i int) (string, error) {
		c := open[i][0]
		count := int(float64(m.defaultCount(c.Scenario)/3) * max(c.Load, 1))
		return fmt.Sprintf("tuned %s for %s", c.Contender.Name, c.Name), experiment.Tune(open[i], cmp.Or(m.search, count))
	})
}

func (m *methodFlags) measure(cells []experiment.Cell, stderr io.Writer) ([]experiment.Outcome, error) {
	outcomes := make([]experiment.Outcome, len(cells))
	return outcomes, m.each(len(cells), stderr, func(i int) (step string, err error) {
		outcomes[i], err = cells[i].Run()
		return fmt.Sprintf("ran %s on %s at %v", cells[i].Label(), cells[i].Name, cells[i].Deadline), err
	})
}

// each does n jobs side by side, with a progress line, and stops at an error.
func (m *methodFlags) each(n int, stderr io.Writer, job func(i int) (step string, err error)) error {
	progress := cli.NewProgress(stderr, n)
	defer progress.Close()
	group, ctx := errgroup.WithContext(context.Background())
	group.SetLimit(m.jobs)
	for i := 0; i < n && ctx.Err() == nil; i++ {
		group.Go(func() error {
			step, err := job(i)
			if err == nil {
				progress.Step(step)
			}
			return err
		})
	}
	return group.Wait()
}

// arguments repeats the flags that a command needs to measure as m does.
func (m *methodFlags) arguments(count int) string {
	words := []string{fmt.Sprintf("--count %d --warm %d --late %s", count, m.warm, m.late)}
	if m.repeats > 1 {
		words = append(words, fmt.Sprint("--repeats ", m.repeats))
	}
	if m.interval > 0 {
		words = append(words, fmt.Sprint("--interval ", m.interval))
	}
	return strings.Join(words, " ")
}
