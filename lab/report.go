package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/bcdir/bcdir/internal/cmdline"
	"github.com/bcdir/bcdir/lab/internal/cli"
	"github.com/bcdir/bcdir/lab/internal/field"
	"github.com/bcdir/bcdir/lab/internal/triallog"
)

func runReport(args []string, stdout, stderr io.Writer) error {
	flags := cli.Flags("report LOG...", "Reports on the logs of bcdir trial: which scheme met the deadline, and where on the track.", stdout)
	var output cli.Output
	cli.AddOutputFlags[field.Result](flags, &output)
	output.HTML, flags.Lookup("html").DefValue = "report.html", "report.html"
	csv := flags.String("csv", "", "write a row for each message to `FILE`")
	geoJSON := flags.String("geojson", "", "write a point for each message that has a position to `FILE`")
	cmdline.AllowEmpty(flags.Lookup("html")) // which asks for no page
	if err := cli.ParseWithOperands(flags, args); err != nil {
		return err
	}
	switch {
	case flags.NArg() == 0:
		return cli.Usage(errors.New("name at least one LOG, as written by bcdir trial --out"))
	case filepath.Ext(output.Out) == ".html":
		return cli.Usage(fmt.Errorf("--out is for JSON Lines: use --html %s", output.Out))
	}
	if err := output.Check(flags.Args(),
		cmdline.Output{Role: "--csv", Path: *csv, Own: triallog.IsCSV},
		cmdline.Output{Role: "--geojson", Path: *geoJSON, Own: triallog.IsGeoJSON}); err != nil {
		return err
	}
	var trials []*triallog.Trial
	for _, path := range flags.Args() {
		more, err := triallog.Read(path)
		if err != nil {
			return cli.Usage(err)
		}
		trials = append(trials, more...)
	}
	if err := distinct(trials); err != nil {
		return cli.Usage(err)
	}
	study, err := field.New(trials)
	if err != nil {
		return cli.Usage(err)
	}
	for _, t := range trials {
		for _, note := range t.Notes {
			fmt.Fprintf(stderr, "lab report: %s: %s\n", t.Name, note)
		}
	}
	var exports errgroup.Group
	exports.Go(func() error { return export(*csv, trials, triallog.WriteCSV) })
	exports.Go(func() error { return export(*geoJSON, trials, triallog.WriteGeoJSON) })
	page, records := study.Report(cli.CommandLine("report", args))
	err = errors.Join(exports.Wait(), cli.Write(output, stdout, records, page))
	if err == nil && output.HTML != "" {
		fmt.Fprintf(stderr, "lab report: wrote %s\n", output.HTML)
	}
	return err
}

// distinct refuses a trial that is there twice, as in a copy of a log or in logs that
// were joined. Counted double, it would make every interval too narrow.
func distinct(trials []*triallog.Trial) error {
	// Boards that boot in 1970 can agree on the time, so the records decide. A copy may be of a log's start.
	same := func(a, b *triallog.Message) bool { return fmt.Sprint(*a) == fmt.Sprint(*b) } // unlike ==, this matches NaN
	for i, t := range trials {
		for _, earlier := range trials[:i] {
			n := min(len(t.Messages), len(earlier.Messages))
			if t.Node == earlier.Node && t.Time == earlier.Time && t.Settings == earlier.Settings && slices.EqualFunc(t.Messages[:n], earlier.Messages[:n], same) {
				return fmt.Errorf("%s and %s hold the same trial, which would count double: leave one out", earlier.Name, t.Name)
			}
		}
	}
	return nil
}

func export(path string, trials []*triallog.Trial, write func(io.Writer, []*triallog.Trial) error) error {
	if path == "" {
		return nil
	}
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	return errors.Join(write(file, trials), file.Close())
}
