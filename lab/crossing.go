package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"time"

	"github.com/bcdir/bcdir/lab/internal/cli"
	"github.com/bcdir/bcdir/lab/internal/contender"
	"github.com/bcdir/bcdir/lab/internal/crossing"
)

// crossingFlags are the parts of a plan that need checking or translating.
type crossingFlags struct {
	crossing.Plan
	schemes       []string
	retries, late string
	seconds       int
}

func runCrossing(args []string, stdout, stderr io.Writer) error {
	var f crossingFlags
	var output cli.Output
	bench := crossing.Bench{Log: stderr}
	flags := cli.Flags("crossing", "The paper's urban scenario, on SUMO and ns-3. Run it again to resume.", stdout)
	flags.StringArrayVar(&f.schemes, "scheme", []string{
		"bcdir", "paper", "paper/bbr2", "fec-only", "dir-only", "stream/radio", "stream/reno", "flec", "hairpin",
	}, "a scheme or rival; repeat the flag for more")
	flags.IntSliceVar(&f.Densities, "density", []int{300, 600, 900, 1200}, "vehicles an hour")
	flags.DurationSliceVar(&f.Deadlines, "deadline", nil, "deadlines; if none, 200ms and 500ms, and without retries 350ms too")
	flags.StringVar(&f.retries, "retries", "both", "MAC retries: off, on or both")
	flags.StringVar(&f.late, "late", "deliver", "what every scheme does with a late object: deliver or drop")
	flags.DurationVar(&f.Period, "period", 2*time.Second, "time between a vehicle's objects")
	flags.IntVar(&f.seconds, "seconds", 6, "simulated seconds that count in each repeat")
	flags.IntVar(&f.Repeats, "repeats", 0, "repeats; the paper has 30 (default 4 at 600 and 1200 an hour, else 2; half that with retries)")
	flags.Uint64Var(&f.Seed, "seed", 1, "seed of the first repeat")
	flags.IntVar(&bench.Jobs, "jobs", runtime.GOMAXPROCS(0), "runs side by side")
	flags.StringVar(&bench.Cache, "cache", "", "`DIR` for the ns-3 program and finished runs (default bcdir/crossing in the user's cache)")
	flags.BoolVar(&bench.Fresh, "fresh", false, "do again the runs that are in the cache")
	cli.AddOutputFlags[crossing.Record](flags, &output)
	if err := cli.Parse(flags, args); err != nil {
		return err
	}
	if flags.Changed("repeats") {
		if err := cli.Within("repeats", f.Repeats, 1, 1000); err != nil {
			return err
		}
	}
	if err := cmp.Or(f.resolve(), cli.Within("jobs", bench.Jobs, 1, 1024), output.Check(nil)); err != nil {
		return err
	}
	if bench.Cache == "" {
		var err error
		if bench.Cache, err = crossingCache(); err != nil {
			return cli.Usage(fmt.Errorf("%w: give --cache", err))
		}
	}
	records, err := bench.Measure(f.Plan)
	if err != nil {
		return err
	}
	return cli.Write(output, stdout, records, f.Report(cli.CommandLine("crossing", args), records))
}

func crossingCache() (string, error) {
	dir, err := os.UserCacheDir()
	return filepath.Join(dir, "bcdir", "crossing"), err
}

// resolve completes the plan.
func (f *crossingFlags) resolve() error {
	f.Retries = map[string][]bool{"off": {false}, "on": {true}, "both": {false, true}}[f.retries]
	if f.Retries == nil {
		return cli.Usage(fmt.Errorf("--retries is %q: it must be off, on or both", f.retries))
	}
	if f.Drop = f.late == "drop"; !f.Drop && f.late != "deliver" {
		return cli.Usage(fmt.Errorf("--late is %q: it must be deliver or drop", f.late))
	}
	f.Measured = time.Duration(f.seconds) * time.Second
	f.Densities = slices.Compact(slices.Sorted(slices.Values(f.Densities)))
	f.Deadlines = slices.Compact(slices.Sorted(slices.Values(f.Deadlines)))
	err := cmp.Or(cli.Within("period", f.Period, 500*time.Millisecond, 30*time.Second),
		cli.Within("seconds", f.seconds, 1, 600), cli.Within("seed", f.Seed, 0, 1e9))
	for _, density := range f.Densities {
		err = cmp.Or(err, cli.Within("density", density, 100, 2400))
	}
	for _, deadline := range f.Deadlines {
		err = cmp.Or(err, cli.Within("deadline", deadline, time.Millisecond, f.Period))
	}
	for _, scheme := range f.schemes {
		err = cmp.Or(err, f.enter(scheme))
	}
	return err
}

func (f *crossingFlags) enter(scheme string) error {
	c, err := contender.Parse(scheme)
	if err == nil && !c.Drops {
		err = errors.New("it cannot give up an object, as the crossing asks of every scheme")
	}
	if err != nil {
		return cli.Usage(fmt.Errorf("--scheme %s: %w", scheme, err))
	}
	if !slices.ContainsFunc(f.Contenders, func(entered contender.Contender) bool { return entered.Name == c.Name }) {
		f.Contenders = append(f.Contenders, c)
	}
	return nil
}
