package paper

import (
	"fmt"
	"io"
	"math"

	"github.com/bcdir/bcdir/lab/internal/report"
)

// Fit shows how FittedBeta was chosen. It runs plain QUIC alone, on fleets that no test meets, and
// sets each candidate beside the four shares on time that the paper gives for QUIC.
func (p Plan) Fit(progress io.Writer) ([]Record, report.Section, error) {
	e, candidates := entrant{quic, authors}, []float64{0.3, 0.1, 0.05, 0.025, 0.0125}
	var studies []*study
	for _, beta := range candidates {
		studies = append(studies, &study{
			name: fmt.Sprintf("β from %g", beta), size: smallSize, deadlines: urbanDeadlines, entrants: []entrant{e},
			test: fleet(p.Urban.Test, beta, p.Seed, forFit), repeats: p.Urban.Repeats,
		})
	}
	if err := p.measure(progress, studies...); err != nil {
		return nil, report.Section{}, err
	}
	var records []Record
	table := report.Table{Head: []string{"Fleet"}, Rows: [][]string{{"The paper"}}}
	for i, s := range studies {
		cells, squares := []string{s.name}, 0.0
		for _, d := range densities {
			for _, deadline := range s.deadlines {
				stated, ok := statedOnTime[place{quic, d.perHour, deadline}]
				if !ok {
					continue
				}
				if i == 0 {
					table.Head, table.Rows[0] = append(table.Head, fmt.Sprintf("%d/h, %v", d.perHour, deadline)), append(table.Rows[0], fmt.Sprint(stated))
				}
				ours := s.estimate(s.at(e, d).onTime(deadline))
				cells, squares = append(cells, ours.Text(0)), squares+(ours.Value-stated)*(ours.Value-stated)
				records = append(records, Record{
					Kind: "fit", Figure: "on_time_percent", Curve: s.name, Scheme: e.scheme, Controller: e.controller,
					PerHour: d.perHour, DeadlineMs: deadline.Milliseconds(), Ours: &ours, Paper: fmt.Sprint(stated),
				})
			}
		}
		rms := math.Sqrt(squares / float64(len(cells)-1))
		table.Rows = append(table.Rows, append(cells, fmt.Sprintf("%.1f", rms), s.estimate(s.at(e, densities[3]).tailDelay()).Text(0)))
	}
	table.Head, table.Rows[0] = append(table.Head, "RMS error", "p95 at 1200/h, ms"), append(table.Rows[0], "", "")
	return records, report.Section{
		Title: "The fit of the links", Tables: []report.Table{table},
		Text: fmt.Sprintf("Per cent on time for plain QUIC on the authors' controller. lab paper has β from %g.", FittedBeta),
	}, nil
}
