package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/pflag"
	"golang.org/x/sync/errgroup"

	"github.com/bcdir/bcdir/lab/internal/cli"
	"github.com/bcdir/bcdir/lab/internal/field"
	"github.com/bcdir/bcdir/lab/internal/triallog"
)

func runReport(args []string, stdout, stderr io.Writer) error {
	flags := cli.Flags("report LOG...", "Reports on the logs of bcdir trial: which scheme met the deadline, and where on the track.", stdout)
	var output cli.Output
	output.AddFlags(flags)
	output.HTML, flags.Lookup("html").DefValue = "report.html", "report.html"
	csv := flags.String("csv", "", "write a row for each message to `FILE`")
	geoJSON := flags.String("geojson", "", "write a point for each message that has a position to `FILE`")
	if err := flags.Parse(args); errors.Is(err, pflag.ErrHelp) {
		return err
	} else if err != nil {
		return cli.Usage(err)
	}
	switch {
	case flags.NArg() == 0:
		return cli.Usage(errors.New("name at least one LOG, as written by bcdir trial --out"))
	case filepath.Ext(output.Out) == ".html":
		return cli.Usage(fmt.Errorf("--out is for JSON Lines: use --html %s", output.Out))
	}
	if err := distinct(append(flags.Args(), output.HTML, output.Out, *csv, *geoJSON)); err != nil {
		return cli.Usage(err)
	}
	if err := cmp.Or(output.Check(), cli.Writable("csv", *csv), cli.Writable("geojson", *geoJSON)); err != nil {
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
	study, err := field.New(trials)
	if err != nil {
		return cli.Usage(err)
	}
	for _, t := range trials {
		for _, note := range t.Notes {
			fmt.Fprintf(stderr, "lab report: %s: %q\n", t.Name, note)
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

// distinct refuses a file that is named twice, which would count a log double or overwrite it.
func distinct(paths []string) error {
	paths = slices.DeleteFunc(slices.Clone(paths), func(path string) bool { return path == "" || path == os.DevNull })
	infos := make([]os.FileInfo, len(paths))
	for i, path := range paths {
		infos[i], _ = os.Stat(path) // one that is missing can match only by name
		for j, earlier := range paths[:i] {
			if filepath.Clean(path) == filepath.Clean(earlier) || os.SameFile(infos[i], infos[j]) {
				return fmt.Errorf("%s is named twice, as a log or an output", path)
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
