package main

import (
	"cmp"
	"io"
	"runtime"
	"runtime/debug"

	"github.com/bcdir/bcdir/lab/internal/cli"
	"github.com/bcdir/bcdir/lab/internal/paper"
	"github.com/bcdir/bcdir/lab/internal/report"
)

func runPaper(args []string, stdout, stderr io.Writer) error {
	var output cli.Output
	flags := cli.Flags("paper", "The paper's whole evaluation in our rebuild of its authors' set-up, with a verdict on each claim. It takes some minutes.", stdout)
	quick := flags.Bool("quick", false, "make every figure in seconds, from too few transfers to judge by")
	fit := flags.Bool("fit", false, "only show how the links were fitted to the paper's figures for plain QUIC")
	seed := flags.Uint64("seed", 1, "seed of the links, the losses and the bandits")
	jobs := flags.Int("jobs", runtime.GOMAXPROCS(0), "transfers that run side by side")
	cli.AddOutputFlags[paper.Record](flags, &output)
	if err := cli.Parse(flags, args); err != nil {
		return err
	}
	if err := cmp.Or(cli.Within("jobs", *jobs, 1, 1024), output.Check(nil)); err != nil {
		return err
	}
	// The heap is a few megabytes and every transfer makes two nodes, so collecting less often saves a quarter of the time.
	defer debug.SetGCPercent(debug.SetGCPercent(800))
	plan := paper.Full()
	r := report.Report{Title: "The paper's evaluation", Command: cli.CommandLine("paper", args), Text: "The verdicts are at the end."}
	if *quick {
		plan = paper.Quick()
	}
	if plan.Seed, plan.Jobs = *seed, *jobs; *fit {
		records, section, err := plan.Fit(stderr)
		if err != nil {
			return err
		}
		r.Text, r.Sections = "", []report.Section{section}
		return cli.Write(output, stdout, records, r)
	}
	evaluation, err := plan.Run(stderr)
	if err != nil {
		return err
	}
	records, sections := evaluation.Report()
	if r.Sections = sections; *quick {
		r.Sections[len(sections)-1].Text += "\nWith --quick the bandits are hardly trained and the transfers are few, so do not quote these verdicts."
	}
	return cli.Write(output, stdout, records, r)
}
