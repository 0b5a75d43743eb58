package main

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/lab/internal/cli"
	"github.com/bcdir/bcdir/lab/internal/experiment"
	"github.com/bcdir/bcdir/lab/internal/report"
	"github.com/bcdir/bcdir/lab/internal/stats"
)

// A run under load lasts loadDeadlines deadlines, because the bound gains up to one
// of them at its start. Small objects stop at loadMessages, to save real time.
const (
	loadDeadlines = 50
	loadMessages  = 250_000
)

// checkLoads puts the loads in order, and applies what they imply.
func (c *comparison) checkLoads(flags *pflag.FlagSet) error {
	for _, load := range c.loads {
		if err := cli.Within("load", load, 0.01, 100); err != nil {
			return err
		}
	}
	slices.Sort(c.loads)
	switch c.loads = slices.Compact(c.loads); {
	case len(c.loads) > 0 && flags.Changed("interval"):
		return cli.Usage(errors.New("--load and --interval both set the time between messages: give one of them"))
	case len(c.loads) > 1 && len(c.curve) > 0:
		return cli.Usage(errors.New("--curve varies the deadline at one load: give --load a single value, or leave out --curve"))
	case len(c.loads) > 0 && !flags.Changed("late"):
		c.method.late = "drop"
	}
	return nil
}

// atEachLoad replaces each cell by one for each load, if any was given.
func (c *comparison) atEachLoad(cells []experiment.Cell, flags *pflag.FlagSet) (loaded []experiment.Cell, err error) {
	if len(c.loads) == 0 {
		return cells, nil
	}
	for _, cell := range cells {
		carries, err := cell.Carries()
		if err != nil {
			return nil, err
		}
		if carries == 0 {
			return nil, cli.Usage(fmt.Errorf("--load is a multiple of what the link carries, and %s carries nothing: use --interval", cell.Name))
		}
		for _, load := range c.loads {
			seconds := float64(cell.Size) / (load * carries)
			if seconds < 1e-6 || seconds > 3600 {
				return nil, cli.Usage(fmt.Errorf("--load %g on %s is a message every %.2g s, and the lab needs 1µs to 1h: change --load or --size", load, cell.Name, seconds))
			}
			cell.Load, cell.Interval = load, time.Duration(seconds*float64(time.Second))
			cell.Fixed = true
			if !flags.Changed("count") {
				count := int(float64(c.method.defaultCount(cell.Scenario)) * max(load, 1))
				count = max(count, int(min(loadDeadlines*cell.Deadline/cell.Interval, loadMessages)))
				cell.Count = min(cell.WholeCycles(count, cell.Interval), maxCount)
			}
			if !flags.Changed("warm") {
				cell.Warm = max(c.method.warm, cell.Count/10)
			}
			loaded = append(loaded, cell)
		}
	}
	return loaded, nil
}

func loadTable(outcomes []experiment.Outcome, pick func(experiment.Outcome) []experiment.Sample) report.Table {
	t := report.Table{Head: slices.Concat([]string{"Scheme", "Load", "On time %", "Bound %"}, overloadHead, []string{"Overhead %", "Messages", "Interval"}, shareHead(outcomes[0].Scenario))}
	for _, o := range outcomes {
		s := summarize(o, pick(o))
		t.Rows = append(t.Rows, slices.Concat(
			[]string{o.Label(), fmt.Sprint(o.Load), s.OnTime.Times(100).Text(1), percent(s.Bound.Value)}, overloadCells(s),
			[]string{s.Overhead.Times(100).Text(1), strconv.Itoa(s.Messages), o.Interval.Round(time.Microsecond).String()},
			recordPaths(o.Scenario, experiment.Total(pick(o))).shareCells(),
		))
	}
	return t
}

var overloadHead = []string{"Of bound %", "Shed", "Told p50 ms", "Told p95 ms", "Busy"}

func overloadCells(s experiment.Summary) []string {
	text := func(x float64) string {
		if !stats.Finite(x) {
			return "–"
		}
		return fmt.Sprintf("%.1f", x)
	}
	ofBound := math.NaN()
	if s.OfBound != nil {
		ofBound = 100 * *s.OfBound
	}
	return []string{text(ofBound), strconv.Itoa(s.Shed), text(s.ToldP50.Value), text(s.ToldP95.Value), strconv.Itoa(s.Busy)}
}

// loadPlot takes the outcomes of one link, scheme by scheme, with this many loads for each.
func loadPlot(outcomes []experiment.Outcome, loads int) report.Plot {
	bound := report.Series{Name: "bound", Style: report.Reference}
	for _, o := range outcomes[:loads] {
		bound.Points = append(bound.Points, report.Exact(o.Load, 100*summarize(o, o.Counted).Bound.Value))
	}
	plot := report.Plot{Title: "On-time share against load", X: "Load (times what the link carries)", Y: "On time (%)", Series: []report.Series{bound}}
	for scheme := range slices.Chunk(outcomes, loads) {
		series := report.Series{Name: scheme[0].Label()}
		for _, o := range scheme {
			series.Points = append(series.Points, report.Point{X: o.Load, Y: summarize(o, o.Counted).OnTime.Times(100)})
		}
		plot.Series = append(plot.Series, series)
	}
	return plot
}
