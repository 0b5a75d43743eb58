package main

import (
	"cmp"
	"fmt"
	"io"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/bcdir/bcdir/lab/internal/cli"
	"github.com/bcdir/bcdir/lab/internal/convoy"
	"github.com/bcdir/bcdir/lab/internal/report"
	"github.com/bcdir/bcdir/radio/emu"
)

// steadyLinks are the named links whose losses each vehicle can meet apart.
var steadyLinks = []string{"near", "far", "harsh", "clean", "mac", "mac-slow", "mac-no-retry"}

type broadcastFlags struct {
	cases, links       []string
	vehicles           []int
	size               cli.Size
	deadline           time.Duration
	traffic            convoy.Traffic
	count, seeds, jobs int
	seed               uint64
}

// broadcastCase is one kind of run, with its default vehicles and size.
type broadcastCase struct {
	name, title string
	vehicles    []int
	size        cli.Size
	run         func(convoy.Plan) (convoy.Outcome, error)
}

func (f *broadcastFlags) allCases() []broadcastCase {
	t := f.traffic
	return []broadcastCase{
		{"update", "An update for vehicles that stay in range", []int{1, 2, 8, 64}, 4e6, convoy.Plan.Update},
		{
			"tiles", fmt.Sprintf("Objects for all, each within %v", f.deadline), []int{1, 8}, 100e3,
			func(p convoy.Plan) (convoy.Outcome, error) { return p.Tiles(f.count, f.deadline) },
		},
		{
			"passing", fmt.Sprintf("An update for vehicles that arrive %v apart, are in range for %v, and return after %v", t.Every, t.Pass, t.Gap), []int{20}, 10e6,
			func(p convoy.Plan) (convoy.Outcome, error) { return p.Passing(t) },
		},
	}
}

func runBroadcast(args []string, stdout, stderr io.Writer) error {
	var f broadcastFlags
	var output cli.Output
	flags := cli.Flags("broadcast", "One RSU serves many vehicles, each with losses of its own, by broadcast and by unicast.", stdout)
	flags.StringArrayVar(&f.cases, "case", []string{"update", "tiles", "passing"}, "update, tiles or passing; repeatable")
	flags.StringArrayVar(&f.links, "link", []string{"near", "mac"}, fmt.Sprintf("one of %v; repeatable", steadyLinks))
	flags.IntSliceVar(&f.vehicles, "vehicles", nil, "numbers of vehicles (default: 1,2,8,64 for update, 1,8 for tiles and 20 for passing)")
	flags.Var(&f.size, "size", "size of the image or tile")
	flags.Lookup("size").DefValue = "4MB for update, 100KB for tiles and 10MB for passing"
	flags.DurationVar(&f.deadline, "deadline", 300*time.Millisecond, "deadline of a tile")
	flags.IntVar(&f.count, "count", 100, "tiles in each run")
	flags.DurationVar(&f.traffic.Every, "every", 4*time.Second, "time between passing vehicles")
	flags.DurationVar(&f.traffic.Pass, "pass", 20*time.Second, "time for which each is in range")
	flags.DurationVar(&f.traffic.Gap, "gap", time.Minute, "time until its next pass")
	flags.Uint64Var(&f.seed, "seed", 1, "first seed of the content and the losses")
	flags.IntVar(&f.seeds, "seeds", 3, "runs for each row, each with the next seed")
	flags.IntVar(&f.jobs, "jobs", runtime.NumCPU(), "runs at a time")
	cli.AddOutputFlags[broadcastRecord](flags, &output)
	if err := cli.Parse(flags, args); err != nil {
		return err
	}
	if err := cmp.Or(f.check(), output.Check(nil)); err != nil {
		return err
	}
	rows, err := f.rows()
	if err != nil {
		return err
	}
	if err := f.measure(rows, stderr); err != nil {
		return err
	}
	records, sections := describeBroadcast(rows)
	return cli.Write(output, stdout, records, report.Report{Title: "One to many", Command: cli.CommandLine("broadcast", args), Sections: sections})
}

func (f *broadcastFlags) check() error {
	err := cmp.Or(cli.Within("deadline", f.deadline, time.Millisecond, time.Minute), cli.Within("count", f.count, 1, 100_000),
		cli.Within("every", f.traffic.Every, 0, time.Hour), cli.Within("pass", f.traffic.Pass, time.Second, 10*time.Minute),
		cli.Within("gap", f.traffic.Gap, 0, time.Hour), cli.Within("seeds", f.seeds, 1, 1000), cli.Within("jobs", f.jobs, 1, 1024))
	if largest := cli.Size(1e9); f.size != 0 {
		if slices.Contains(f.cases, "tiles") {
			largest = 4 << 20
		}
		err = cmp.Or(err, cli.Within("size", f.size, 1000, largest))
	}
	for _, n := range f.vehicles {
		err = cmp.Or(err, cli.Within("vehicles", n, 1, convoy.MaxVehicles))
	}
	return err
}

// broadcastRow is one line of a table, with an outcome for each seed.
type broadcastRow struct {
	kind     *broadcastCase
	link     string
	plan     convoy.Plan
	outcomes []convoy.Outcome
}

func (f *broadcastFlags) rows() (rows []broadcastRow, err error) {
	all := f.allCases()
	for _, name := range f.cases {
		i := slices.IndexFunc(all, func(c broadcastCase) bool { return c.name == name })
		if i < 0 {
			return nil, cli.Usage(fmt.Errorf("--case is %q: it must be update, tiles or passing", name))
		}
		kind := &all[i]
		if f.vehicles != nil {
			kind.vehicles = f.vehicles
		}
		for _, link := range f.links {
			profile, err := emu.Named(link)
			if err != nil || !slices.Contains(steadyLinks, link) {
				return nil, cli.Usage(fmt.Errorf("--link is %q: it must be one of %v", link, steadyLinks))
			}
			for _, n := range kind.vehicles {
				for _, broadcast := range []bool{true, false} {
					plan := convoy.Plan{Link: profile, Vehicles: n, Size: int64(cmp.Or(f.size, kind.size)), Broadcast: broadcast, Seed: f.seed}
					rows = append(rows, broadcastRow{kind, link, plan, make([]convoy.Outcome, f.seeds)})
				}
			}
		}
	}
	return rows, nil
}

func (f *broadcastFlags) measure(rows []broadcastRow, stderr io.Writer) error {
	progress := cli.NewProgress(stderr, len(rows)*f.seeds)
	defer progress.Close()
	errs, slots := make([]error, len(rows)*f.seeds), make(chan struct{}, f.jobs)
	var runs sync.WaitGroup
	for i := range errs {
		slots <- struct{}{}
		runs.Go(func() {
			defer func() { <-slots }()
			row, repeat := rows[i/f.seeds], i%f.seeds
			row.plan.Seed += uint64(repeat)
			name := fmt.Sprintf("%s on %s, %d by %s, seed %d", row.kind.name, row.link, row.plan.Vehicles, row.by(), row.plan.Seed)
			if row.outcomes[repeat], errs[i] = row.kind.run(row.plan); errs[i] != nil {
				errs[i] = fmt.Errorf("%s: %w", name, errs[i])
			}
			progress.Step(name)
		})
	}
	runs.Wait()
	return cmp.Or(errs...)
}
