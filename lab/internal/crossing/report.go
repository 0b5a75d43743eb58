package crossing

import (
	"fmt"
	"slices"

	"github.com/bcdir/bcdir/lab/internal/report"
	"github.com/bcdir/bcdir/lab/internal/stats"
)

// Report lays out the records that Measure returned for p.
func (p Plan) Report(command string, records []Record) report.Report {
	rule := "A late object goes on until the next is due"
	if p.Drop {
		rule = "A late object is dropped"
	}
	r := report.Report{Title: "The crossing", Command: command, Text: fmt.Sprintf(
		"Simulated with SUMO and ns-3. Each vehicle sends the RSU 100 KB every %v, and %v of each repeat count. %s. "+
			"Brackets and bars are 95%% intervals across repeats; plots leave out those from fewer than three. "+
			"Overhead, delay and rounds are for the objects that arrived. The lead and the ratio are bcdir's, on the same traffic.",
		p.Period, p.Measured, rule)}
	for _, retries := range p.Retries {
		own := where(records, func(r Record) bool { return r.Retries == retries })
		r.Sections = append(r.Sections, report.Section{Title: "MAC retries " + onOff(retries), Plots: p.plots(own)})
	}
	for _, s := range p.settings() {
		section := report.Section{Title: fmt.Sprintf("%d vehicles an hour, MAC retries %s", s.density, onOff(s.retries))}
		for _, deadline := range p.deadlines(s) {
			section.Tables = append(section.Tables, table(where(records, func(r Record) bool {
				return r.Retries == s.retries && r.Density == s.density && r.DeadlineMS == milliseconds(deadline)
			})))
		}
		r.Sections = append(r.Sections, section)
	}
	return r
}

func where(records []Record, keep func(Record) bool) []Record {
	return slices.DeleteFunc(slices.Clone(records), func(r Record) bool { return !keep(r) })
}

func table(records []Record) report.Table {
	t := report.Table{
		Caption: fmt.Sprintf("Deadline %g ms; objects: %d; repeats: %d", records[0].DeadlineMS, records[0].Objects, records[0].Repeats),
		Head:    []string{"scheme", "on time, %", "lead, points", "ratio", "arrived, %", "overhead, %", "p95, ms", "rounds", "frames lost, %"},
	}
	for _, r := range records {
		t.Rows = append(t.Rows, []string{
			r.Label, r.OnTime.Times(100).Text(1), r.Lead.Times(100).Text(1), r.Ratio.Text(2), r.Arrived.Times(100).Text(0),
			r.Overhead.Times(100).Text(0), r.P95.Text(0), r.Rounds.Text(1), r.FrameLoss.Times(100).Text(0),
		})
	}
	return t
}

// plots draws one setting of MAC retries.
func (p Plan) plots(records []Record) (plots []report.Plot) {
	onTime := func(r Record) stats.Estimate { return r.OnTime.Times(100) }
	for _, density := range p.Densities {
		plots = append(plots, report.Plot{
			Title: fmt.Sprintf("On time at %d vehicles an hour", density), X: "deadline, ms", Y: "on time, %",
			Series: p.series(where(records, func(r Record) bool { return r.Density == density }), func(r Record) float64 { return r.DeadlineMS }, onTime),
		})
	}
	longest := records[len(records)-1].DeadlineMS
	records = where(records, func(r Record) bool { return r.DeadlineMS == longest })
	for _, measure := range []struct {
		title, axis string
		of          func(Record) stats.Estimate
	}{
		{"On time", "on time, %", onTime},
		{"Overhead", "overhead, %", func(r Record) stats.Estimate { return r.Overhead.Times(100) }},
		{"p95 delay", "delay, ms", func(r Record) stats.Estimate { return r.P95 }},
		{"Recovery", "rounds for an object", func(r Record) stats.Estimate { return r.Rounds }},
	} {
		plots = append(plots, report.Plot{
			Title: fmt.Sprintf("%s, with a deadline of %g ms", measure.title, longest), X: "vehicles an hour", Y: measure.axis,
			Series: p.series(records, func(r Record) float64 { return float64(r.Density) }, measure.of),
		})
	}
	return plots
}

func (p Plan) series(records []Record, x func(Record) float64, y func(Record) stats.Estimate) (all []report.Series) {
	for _, c := range p.Contenders {
		series := report.Series{Name: c.Label}
		for _, r := range where(records, func(r Record) bool { return r.Scheme == c.Name }) {
			point := report.Point{X: x(r), Y: y(r)}
			if r.Repeats < 3 { // so wide an interval would flatten the plot
				point = report.Exact(point.X, point.Y.Value)
			}
			series.Points = append(series.Points, point)
		}
		all = append(all, series)
	}
	return all
}
