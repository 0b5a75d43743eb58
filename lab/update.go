package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/lab/internal/cli"
	"github.com/bcdir/bcdir/lab/internal/report"
	"github.com/bcdir/bcdir/lab/internal/rollout"
	"github.com/bcdir/bcdir/lab/internal/trace"
	"github.com/bcdir/bcdir/radio/emu"
)

func runUpdate(args []string, stdout, stderr io.Writer) error {
	var plan rollout.Plan
	var output cli.Output
	rate, size := cli.Rate(6e6), cli.Size(100e6)
	flags := cli.Flags("update", "An update that a vehicle collects from two RSUs in turn, while it is killed at random.", stdout)
	traces := flags.StringArray("trace", nil, "the CSV `FILE` of a measured drive; repeat it, and the passes take them in turn (default: no outages)")
	schemes := flags.StringArray("scheme", []string{"bcdir", "stream/radio", "stream/reno"}, "a scheme; repeat the flag for more")
	flags.Var(&size, "size", "size of the image")
	flags.IntVar(&plan.Kills, "kills", 20, "times that the vehicle is killed")
	flags.DurationVar(&plan.Pass, "pass", 30*time.Second, "time in range of each RSU")
	flags.DurationVar(&plan.Gap, "gap", time.Minute, "time between passes")
	flags.Var(&rate, "rate", "rate of the link, each way")
	flags.DurationVar(&plan.RTT, "rtt", 40*time.Millisecond, "round-trip time")
	flags.Float64Var(&plan.Alpha, "alpha", 0, "chance that a burst of loss begins, each millisecond")
	flags.Float64Var(&plan.Beta, "beta", 0, "chance that a burst ends, each millisecond")
	flags.Uint64Var(&plan.Seed, "seed", 1, "seed of the image, the stretches of the traces, the losses and the kills")
	cli.AddOutputFlags[rollout.Result](flags, &output)
	if err := cli.Parse(flags, args); err != nil {
		return err
	}
	plan.Rate, plan.Size = int64(rate), int64(size)
	err := cmp.Or(cli.Within("size", size, 1000, 4<<30), cli.Within("kills", plan.Kills, 0, 1000),
		cli.Within("pass", plan.Pass, 100*time.Millisecond, 10*time.Minute), cli.Within("gap", plan.Gap, 0, time.Hour),
		cli.Within("rate", rate, 1e5, 1e9), cli.Within("rtt", plan.RTT, 0, time.Second),
		cli.Within("alpha", plan.Alpha, 0, 1), cli.Within("beta", plan.Beta, 0, 1),
		output.Check(slices.Compact(slices.Sorted(slices.Values(*traces))))) // a trace may be given again, for more of the passes
	if plan.Alpha > 0 && plan.Beta == 0 {
		err = cmp.Or(err, cli.Usage(errors.New("--beta is 0, so a burst would never end: give it with --alpha")))
	}
	for _, scheme := range *schemes {
		err = cmp.Or(err, cli.Usage(agent.CheckScheme(scheme)))
	}
	for _, path := range *traces {
		phases, loadErr := trace.Load(path)
		plan.Traces, err = append(plan.Traces, phases), cmp.Or(err, cli.Usage(loadErr))
	}
	if err != nil {
		return err
	}
	if plan.Traces == nil {
		plan.Traces = [][]emu.Phase{{{Duration: plan.Pass}}}
	}

	progress := cli.NewProgress(stderr, len(*schemes))
	results := make([]rollout.Result, len(*schemes))
	for i, scheme := range *schemes {
		if results[i], err = plan.Run(scheme); err != nil {
			progress.Close()
			return fmt.Errorf("%s: %w", scheme, err)
		}
		progress.Step(scheme)
	}
	progress.Close()
	return cli.Write(output, stdout, results, report.Report{
		Title: "An update on the move", Command: cli.CommandLine("update", args),
		Sections: []report.Section{{
			Title:  fmt.Sprintf("%v at %v, in passes of %v that are %v apart", size, rate, plan.Pass, plan.Gap),
			Text:   fmt.Sprintf("The image's own bytes take %.1f s of air.", float64(size)*8/float64(rate)),
			Tables: []report.Table{updateTable(results)},
		}},
	})
}

func updateTable(results []rollout.Result) report.Table {
	t := report.Table{Head: []string{"scheme", "image", "kills", "passes", "time", "in range", "airtime"}}
	for _, r := range results {
		image := "identical"
		if !r.Identical {
			image = fmt.Sprintf("stuck at %v", cli.Size(r.BytesDone))
		}
		t.Rows = append(t.Rows, []string{
			r.Scheme, image, fmt.Sprint(r.Kills), fmt.Sprint(r.Passes),
			fmt.Sprintf("%.0f s", r.TimeS), fmt.Sprintf("%.1f s", r.InRangeS), fmt.Sprintf("%.1f s", r.AirtimeS),
		})
	}
	return t
}
