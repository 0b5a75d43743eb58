package field

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"sort"
	"strconv"
	"strings"

	"github.com/bcdir/bcdir/lab/internal/report"
	"github.com/bcdir/bcdir/lab/internal/stats"
	"github.com/bcdir/bcdir/lab/internal/triallog"
)

const (
	method = "Brackets hold 95% confidence intervals, which allow for neighbouring messages meeting the same road. " +
		"Overhead is all UDP payload in both directions, over the bytes of the objects that arrived, minus one. " +
		"Mean delay is of the objects that arrived; p50 and p95 count the others as infinite."
	curvePoints = 200
	// maxTimelines is how many trials get one.
	maxTimelines = 12
)

// Report returns the page, and its figures as records.
func (s *Study) Report(command string) (report.Report, []Result) {
	page := report.Report{Title: "Field trial", Command: command, Sections: []report.Section{s.verdict()}}
	var records []Result
	for _, groups := range s.tasks {
		results, differences := compare(groups)
		records = append(append(records, results...), differences...)
		page.Sections = append(page.Sections, report.Section{
			Title: groups[0].String(), Text: ranking(results, differences),
			Tables: resultTables(results, differences), Plots: distributions(groups),
		})
	}
	page.Sections = slices.Concat(page.Sections, []report.Section{s.track(), s.misses()}, s.roadsideUnits(), s.paths())
	for _, t := range s.trials[:min(len(s.trials), maxTimelines)] {
		page.Sections = append(page.Sections, timeline(t))
	}
	page.Sections = append(page.Sections, report.Section{Title: "Method", Text: method}, s.logs())
	return page, records
}

// ranking says in words which scheme did best, and how surely.
func ranking(results, differences []Result) string {
	best := results[0]
	text := fmt.Sprintf("%s met the deadline for %.1f%% of its %d messages.", best.Scheme, 100*best.OnTime.Value, best.Messages)
	for _, d := range differences[:len(results)-1] {
		if d.OnTime.Low > 0 {
			text += fmt.Sprintf(" It is ahead of %s by %.1f points (%.1f to %.1f).", d.Minus, 100*d.OnTime.Value, 100*d.OnTime.Low, 100*d.OnTime.High)
		} else {
			text += fmt.Sprintf(" These messages cannot tell it from %s.", d.Minus)
		}
		if !*d.SameRoad {
			text += " The two did not alternate in the same trials, so the road may have differed."
		}
	}
	return text
}

func resultTables(results, differences []Result) []report.Table {
	each := report.Table{Head: []string{"Scheme", "Messages", "On time, %", "Overhead, %", "Mean delay, ms", "p50, ms", "p95, ms"}}
	for _, r := range results {
		each.Rows = append(each.Rows, []string{
			r.Scheme, strconv.Itoa(r.Messages), interval(r.OnTime.Times(100), ""), interval(r.Overhead.Times(100), ""), interval(r.DelayMean, ""),
			optional(r.DelayP50), optional(r.DelayP95),
		})
	}
	if differences == nil {
		return []report.Table{each}
	}
	pairs := report.Table{Head: []string{"Difference", "On time, points", "Overhead, points", "Mean delay, ms"}}
	for _, d := range differences {
		pairs.Rows = append(pairs.Rows, []string{
			d.Scheme + " − " + d.Minus, interval(d.OnTime.Times(100), "+"), interval(d.Overhead.Times(100), "+"), interval(d.DelayMean, "+"),
		})
	}
	return []report.Table{each, pairs}
}

// interval writes an estimate whose ends may be negative. sign is a flag of %f.
func interval(e stats.Estimate, sign string) string {
	number := "%" + sign + ".1f"
	switch {
	case !stats.Finite(e.Value):
		return "–"
	case !stats.Finite(e.Low):
		return fmt.Sprintf(number, e.Value)
	}
	return fmt.Sprintf(number+" ("+number+" to "+number+")", e.Value, e.Low, e.High)
}

func optional(x *float64) string {
	if x == nil {
		return "–"
	}
	return fmt.Sprintf("%.1f", *x)
}

func distributions(groups []*group) []report.Plot {
	curve := report.Plot{Title: "On-time share against deadline, from the delays measured", X: "Deadline, ms", Y: "On time, %"}
	delay := report.Plot{Title: "Delay of the objects that arrived", X: "Delay, ms", Y: "Share of them, %"}
	overhead := report.Plot{Title: "Overhead of the objects that arrived", X: "Overhead, %", Y: "Share at or below, %"}
	t := groups[0].task
	reach := t.deadlineMS
	delays := make([][]float64, len(groups))
	for i, g := range groups {
		if delays[i] = g.sorted(delayOf); len(delays[i]) > 0 && (t.late != "drop" || t.deadlineMS == 0) {
			reach = max(reach, delays[i][len(delays[i])-1])
		}
	}
	reach = cmp.Or(reach, 1)
	for i, g := range groups {
		within := func(ms float64) float64 {
			return float64(sort.Search(len(delays[i]), func(n int) bool { return delays[i][n] > ms }))
		}
		shares, bins, costs := line(g.scheme), line(g.scheme), line(g.scheme)
		for step := range curvePoints + 1 {
			ms := reach * float64(step) / curvePoints
			shares.Points = append(shares.Points, report.Exact(ms, 100*within(ms)/float64(len(g.messages))))
		}
		const width = 1.0 / 25
		for bin, below := 0.0, 0.0; bin < 1/width; bin++ {
			upTo := within(reach * (bin + 1) * width)
			share := 100 * (upTo - below) / float64(len(delays[i]))
			bins.Points, below = append(bins.Points, report.Exact(reach*bin*width, share), report.Exact(reach*(bin+1)*width, share)), upTo
		}
		values := g.sorted(func(m *triallog.Message) triallog.Value { return m.Overhead })
		for step, steps := 1, min(len(values), curvePoints); step <= steps; step++ {
			q := math.Min(float64(step)/float64(steps), 0.995) // one outlier would squeeze the rest
			costs.Points = append(costs.Points, report.Exact(100**ranked(values, q, len(values)), 100*q))
		}
		curve.Series, delay.Series, overhead.Series = append(curve.Series, shares), append(delay.Series, bins), append(overhead.Series, costs)
	}
	if t.deadlineMS > 0 {
		curve.Series = append(curve.Series, report.Series{
			Name: "the trial's deadline", Style: report.Reference, Points: []report.Point{report.Exact(t.deadlineMS, 0), report.Exact(t.deadlineMS, 100)},
		})
	}
	return drawn(curve, delay, overhead)
}

func line(name string) report.Series { return report.Series{Name: name, Style: report.Line} }

// drawn leaves out the plots that have nothing to show.
func drawn(plots ...report.Plot) (kept []report.Plot) {
	for _, p := range plots {
		shown := false
		for _, s := range p.Series {
			for _, point := range s.Points {
				shown = shown || stats.Finite(point.Y.Value)
			}
		}
		if shown {
			kept = append(kept, p)
		}
	}
	return kept
}

func (s *Study) logs() report.Section {
	table := report.Table{Head: []string{"Log", "Node", "Peer", "Version", "Began, by its clock", "Interval, ms", "Messages", "In an outage", "Unconfirmed"}}
	var notes []string
	for _, t := range s.trials {
		var outage, unconfirmed float64
		for _, m := range t.Messages {
			outage, unconfirmed = outage+indicator(m.Outage), unconfirmed+indicator(m.Unconfirmed)
		}
		row := []string{t.Name, t.Node, t.Settings.To, t.Version, t.Time, "", strconv.Itoa(len(t.Messages)), fmt.Sprintf("%.0f", outage), fmt.Sprintf("%.0f", unconfirmed)}
		if t.Settings.IntervalMS > 0 {
			row[5] = fmt.Sprint(t.Settings.IntervalMS)
		}
		if table.Rows = append(table.Rows, row); t.Notes != nil {
			notes = append(notes, t.Name+": "+strings.Join(t.Notes, " "))
		}
	}
	if len(s.trials) > maxTimelines {
		notes = append(notes, fmt.Sprintf("Only the first %d have a timeline.", maxTimelines))
	}
	return report.Section{Title: "Logs", Text: strings.Join(notes, " "), Tables: []report.Table{table}}
}
