package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/bcdir/bcdir/lab/internal/experiment"
	"github.com/bcdir/bcdir/lab/internal/report"
	"github.com/bcdir/bcdir/lab/internal/stats"
)

const methodNote = "Emulated links, in virtual time. On time: the receiver holds the verified object by the deadline. " +
	"Overhead: all UDP payload, both ways, over the bytes of the objects that arrived, minus one. " +
	"Bound: the share on time for a sender that fills the link with a perfect code, at the same hand-overs, " +
	"and that picks the most objects that can be on time where they compete. " +
	"Brackets and bars are 95% confidence intervals."

// section reports the results on one link.
func (c *comparison) section(results []result) report.Section {
	var outcomes []experiment.Outcome
	for _, r := range results {
		outcomes = append(outcomes, r.Outcome)
	}
	s := linkSection(outcomes)
	if c.first {
		table := resultTable(outcomes, func(o experiment.Outcome) []experiment.Sample { return o.First })
		table.Caption = fmt.Sprintf("The first %d messages of each run", outcomes[0].Warm)
		if len(c.loads) > 1 {
			table.Caption = "The warm-up of each run"
		}
		s.Tables = append(s.Tables, table)
	}
	if len(c.loads) > 1 {
		s.Plots = append(s.Plots, loadPlot(outcomes, len(c.loads)))
		return s
	}
	if len(results[0].curve) > 0 {
		table, plot := curve(results)
		s.Tables, s.Plots = append(s.Tables, table), append(s.Plots, plot)
	}
	s.Plots = append(s.Plots, tradeOff(outcomes))
	return s
}

func linkSection(outcomes []experiment.Outcome) report.Section {
	first := outcomes[0]
	text := first.Describe()
	if first.Load == 0 { // otherwise each row has its own count
		text += fmt.Sprintf(" %d messages.", len(first.Counted))
	}
	var settings []string
	for _, o := range outcomes {
		if !strings.HasPrefix(o.Contender.Label, o.Contender.Name) {
			settings = append(settings, o.Contender.Name)
			if o.Pair != nil {
				settings[len(settings)-1] += " on the " + o.Use.String()
			}
			if o.Load > 0 {
				settings[len(settings)-1] += fmt.Sprintf(" at load %g", o.Load)
			}
		}
	}
	if len(settings) > 0 {
		text += "\nRivals' best settings: " + strings.Join(settings, "; ") + "."
	}
	counted := func(o experiment.Outcome) []experiment.Sample { return o.Counted }
	return report.Section{Title: first.Name, Text: text, Tables: []report.Table{resultTable(outcomes, counted)}}
}

func resultTable(outcomes []experiment.Outcome, pick func(experiment.Outcome) []experiment.Sample) report.Table {
	if outcomes[0].Load > 0 {
		return loadTable(outcomes, pick)
	}
	t := report.Table{Head: []string{"Scheme", "On time %", "Bound %", "Overhead %", "p50 ms", "p95 ms", "Rounds", "Arrived %", "Interval"}}
	if outcomes[0].Fixed {
		t.Head = append(t.Head, overloadHead...)
	}
	t.Head = append(t.Head, shareHead(outcomes[0].Scenario)...)
	for _, o := range outcomes {
		s := summarize(o, pick(o))
		row := []string{
			o.Label(), s.OnTime.Times(100).Text(1), percent(s.Bound.Value), s.Overhead.Times(100).Text(1),
			s.DelayP50.Text(0), s.DelayP95.Text(0), s.Rounds.Text(1), percent(float64(s.Delivered) / float64(s.Messages)), o.Interval.String(),
		}
		if o.Fixed {
			row = append(row, overloadCells(s)...)
		}
		t.Rows = append(t.Rows, append(row, recordPaths(o.Scenario, experiment.Total(pick(o))).shareCells()...))
	}
	return t
}

func percent(share float64) string {
	if !stats.Finite(share) { // as the overhead is when nothing arrived
		return "–"
	}
	return fmt.Sprintf("%.1f", 100*share)
}

// curve shows on-time share against deadline. The bound is that of the first scheme's hand-overs.
func curve(results []result) (report.Table, report.Plot) {
	table := report.Table{Caption: "On time %, by deadline", Head: []string{"Scheme"}}
	plot := report.Plot{Title: "On-time share against deadline", X: "Deadline (ms)", Y: "On time (%)"}
	add := func(series report.Series) {
		row := []string{series.Name}
		for _, p := range series.Points {
			row = append(row, fmt.Sprintf("%.1f", p.Y.Value))
		}
		table.Rows, plot.Series = append(table.Rows, row), append(plot.Series, series)
	}
	bound := report.Series{Name: "bound", Style: report.Reference}
	for _, o := range results[0].curve {
		table.Head = append(table.Head, o.Deadline.String())
		bound.Points = append(bound.Points, report.Exact(experiment.Milliseconds(o.Deadline), 100*summarize(o, o.Counted).Bound.Value))
	}
	add(bound)
	for _, r := range results {
		series := report.Series{Name: r.Label()}
		for _, o := range r.curve {
			series.Points = append(series.Points, report.Point{X: experiment.Milliseconds(o.Deadline), Y: summarize(o, o.Counted).OnTime.Times(100)})
		}
		add(series)
	}
	return table, plot
}

func tradeOff(outcomes []experiment.Outcome) report.Plot {
	title := fmt.Sprintf("On time at %v against overhead", outcomes[0].Deadline)
	plot := report.Plot{Title: title, X: "Overhead (%)", Y: "On time (%)"}
	var overheads []float64
	for _, o := range outcomes {
		s := summarize(o, o.Counted)
		point := report.Point{X: 100 * s.Overhead.Value, Y: s.OnTime.Times(100)}
		if 2*s.Delivered < s.Messages { // its overhead would dwarf the others
			plot.Title = title + ", where most objects arrived"
			continue
		}
		plot.Series = append(plot.Series, report.Series{Name: o.Label(), Style: report.Marks, Points: []report.Point{point}})
		overheads = append(overheads, point.X)
	}
	bound := 100 * summarize(outcomes[0], outcomes[0].Counted).Bound.Value
	ends := []report.Point{report.Exact(0, bound), report.Exact(slices.Max(append(overheads, 1)), bound)}
	plot.Series = slices.Insert(plot.Series, 0, report.Series{Name: "bound", Style: report.Reference, Points: ends})
	return plot
}
