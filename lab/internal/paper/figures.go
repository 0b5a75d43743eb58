package paper

import (
	"cmp"
	"fmt"

	"github.com/bcdir/bcdir/lab/internal/report"
	"github.com/bcdir/bcdir/lab/internal/stats"
)

// Record is a line of `lab paper --json`. Its kind is claim, figure, training or fit.
type Record struct {
	Kind string `json:"kind"`
	*Claim
	Figure     string          `json:"figure,omitempty"`
	Model      string          `json:"model,omitempty"`
	Curve      string          `json:"curve,omitempty"`
	Margin     *int            `json:"margin,omitempty"`
	Scheme     string          `json:"scheme,omitempty"`
	Controller string          `json:"controller,omitempty"`
	Bytes      int             `json:"bytes,omitempty"`
	PerHour    int             `json:"vehicles_per_hour,omitempty"`
	Loss       float64         `json:"loss,omitempty"`
	DeadlineMs int64           `json:"deadline_ms,omitempty"`
	Ours       *stats.Estimate `json:"ours,omitempty"`
	Paper      string          `json:"paper,omitempty"`
	Study      string          `json:"study,omitempty"`
	Transfers  int             `json:"transfers,omitempty"`
}

// column is one x of a figure.
type column struct {
	head   string
	x      float64
	record Record // what sets its records apart
	figure func(entrant) statistic
	stated func(scheme string) string // or nil
}

// figure has a row for each entrant of a study.
type figure struct {
	*study
	id, caption, x, y string
	decimals          int
	columns           []column
	stated            map[string]string // by scheme, for the whole row
}

// draw adds the figure's table to a section, and a plot for each controller of the paper's.
func (f figure) draw(section *report.Section) (records []Record) {
	table := report.Table{Caption: f.caption, Head: []string{"Scheme", "Controller"}}
	for _, c := range f.columns {
		table.Head = append(table.Head, c.head)
	}
	if f.stated != nil {
		table.Head = append(table.Head, "The paper")
	}
	plots := map[string]*report.Plot{}
	for _, controller := range []string{authors, bbr2} {
		plots[controller] = &report.Plot{Title: f.caption + ", on " + controller, X: f.x, Y: f.y}
	}
	for _, e := range f.entrants {
		scheme := e.scheme
		if e.isBandit() {
			scheme = system
		}
		cells, series := []string{e.scheme, e.controller}, report.Series{Name: e.scheme}
		for _, c := range f.columns {
			ours, r := f.estimate(c.figure(e)), c.record
			r.Kind, r.Figure, r.Scheme, r.Controller, r.Bytes, r.Ours, r.Paper = "figure", cmp.Or(r.Figure, f.id), e.scheme, e.controller, f.size, &ours, f.stated[scheme]
			cell := ours.Text(f.decimals)
			if c.stated != nil && c.stated(scheme) != "" {
				r.Paper = c.stated(scheme)
				cell += " [" + r.Paper + "]"
			}
			records, cells, series.Points = append(records, r), append(cells, cell), append(series.Points, report.Point{X: c.x, Y: ours})
		}
		if f.stated != nil {
			cells = append(cells, f.stated[scheme])
		}
		table.Rows = append(table.Rows, cells)
		for controller, p := range plots {
			if e.controller == radio {
				series.Name = "bcdir, as shipped"
			}
			if e.controller == controller || e.controller == radio {
				p.Series = append(p.Series, series)
			}
		}
	}
	section.Tables, section.Plots = append(section.Tables, table), append(section.Plots, *plots[authors], *plots[bbr2])
	return records
}

func (s *study) completion(d density) figure {
	f := figure{study: s, id: "on_time_percent", caption: fmt.Sprintf("%d vehicles an hour", d.perHour), x: "Deadline (ms)", y: "On time (%)"}
	for _, deadline := range s.deadlines {
		f.columns = append(f.columns, column{
			head: deadline.String(), x: float64(deadline.Milliseconds()), record: Record{PerHour: d.perHour, DeadlineMs: deadline.Milliseconds()},
			figure: func(e entrant) statistic { return s.at(e, d).onTime(deadline) },
			stated: func(scheme string) string {
				if stated, ok := statedOnTime[place{scheme, d.perHour, deadline}]; ok {
					return fmt.Sprint(stated)
				}
				return ""
			},
		})
	}
	return f
}

func (s *study) byDensity(id, caption string, decimals int, stated map[string]string, of func(group) statistic) figure {
	f := figure{study: s, id: id, caption: caption, x: "Vehicles an hour", y: caption, decimals: decimals, stated: stated}
	for _, d := range densities {
		f.columns = append(f.columns, column{
			head: fmt.Sprintf("%d/h", d.perHour), x: float64(d.perHour), record: Record{PerHour: d.perHour},
			figure: func(e entrant) statistic { return of(s.at(e, d)) },
		})
	}
	return f
}

func (s *study) overheadSpread(d density) figure {
	f := figure{study: s, caption: fmt.Sprintf("%d vehicles an hour", d.perHour), x: "Percentile", y: "Overhead (%)", stated: statedOverhead}
	for _, percentile := range []float64{5, 25, 50, 75, 95} {
		f.columns = append(f.columns, column{
			head: fmt.Sprintf("p%g", percentile), x: percentile, record: Record{Figure: fmt.Sprintf("overhead_p%g_percent", percentile), PerHour: d.perHour},
			figure: func(e entrant) statistic { return s.at(e, d).overhead(percentile / 100) },
		})
	}
	return f
}

func (s *study) overheadByLoss(stated map[string]string) figure {
	f := figure{study: s, id: "overhead_p50_percent", caption: fmt.Sprintf("%d KiB", s.size>>10), x: "Loss (%)", y: "Median overhead (%)", decimals: 1, stated: stated}
	for _, loss := range stableLosses {
		f.columns = append(f.columns, column{
			head: fmt.Sprintf("%.1f%%", 100*loss), x: 100 * loss, record: Record{Loss: loss},
			figure: func(e entrant) statistic { return group{s, e, loss, loss}.overhead(0.5) },
		})
	}
	return f
}
