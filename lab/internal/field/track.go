package field

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/bcdir/bcdir/lab/internal/report"
	"github.com/bcdir/bcdir/lab/internal/triallog"
)

const maxListed = 4

// outcomes are drawn in this order, so that the worst lies on top.
var outcomes = []report.Series{
	{Name: "at least 95% on time", Style: report.Marks, Look: 1},
	{Name: "at least half on time", Style: report.Marks, Look: 5},
	{Name: "most missed", Style: report.Marks, Look: 2},
	{Name: "most met an outage", Style: report.Marks, Look: 7},
}

// track draws one map for each group, all to one scale.
func (s *Study) track() report.Section {
	section := report.Section{Title: "The track"}
	a, ok := s.area()
	if !ok {
		section.Text = "No record has a position. Set trial.gpsd in the config of the node that runs the trial."
		return section
	}
	section.Text = fmt.Sprintf("Each mark holds the messages that began in one square of %.0f m. The axes start at %.5f, %.5f.", a.side, a.lat, a.lon)
	if a.unplaced > 0 {
		section.Text += fmt.Sprintf(" %d messages have no position.", a.unplaced)
	}
	for _, g := range slices.Concat(s.tasks...) {
		section.Plots = append(section.Plots, a.plot(g.scheme+": "+g.String(), g.marks(a))...)
	}
	return section
}

func (g *group) marks(a area) []report.Series {
	series := slices.Clone(outcomes)
	for _, q := range a.squares(g.messages) {
		var onTime, outage float64
		for _, i := range q.members {
			onTime, outage = onTime+indicator(g.messages[i].OnTime), outage+indicator(g.messages[i].Outage)
		}
		n, outcome := float64(len(q.members)), 2
		switch {
		case onTime >= 0.95*n:
			outcome = 0
		case onTime >= n/2:
			outcome = 1
		case outage > n/2:
			outcome = 3
		}
		series[outcome].Points = append(series[outcome].Points, q.centre)
	}
	return series
}

// stretch is a run of one scheme's messages that all missed.
type stretch struct {
	trial          *triallog.Trial
	first, last    *triallog.Message
	missed, outage int
}

func stretches(t *triallog.Trial) (ended []stretch) {
	open := map[[2]string]*stretch{}
	for _, m := range t.Messages {
		key := [2]string{m.Scheme, m.Direction}
		switch s := open[key]; {
		case m.OnTime && s != nil:
			ended = append(ended, *s)
			delete(open, key)
		case m.OnTime:
		case s == nil:
			open[key] = &stretch{t, m, m, 1, int(indicator(m.Outage))}
		default:
			s.last, s.missed, s.outage = m, s.missed+1, s.outage+int(indicator(m.Outage))
		}
	}
	for _, s := range open {
		ended = append(ended, *s)
	}
	return ended
}

// misses lists the longest stretches of each scheme, so that a poor one does not hide the others'.
func (s *Study) misses() report.Section {
	section := report.Section{Title: "Where deadlines were missed", Text: "None was."}
	var all []stretch
	for _, t := range s.trials {
		all = append(all, stretches(t)...)
	}
	if all == nil {
		return section
	}
	slices.SortStableFunc(all, func(a, b stretch) int {
		return cmp.Or(cmp.Compare(a.first.Scheme, b.first.Scheme), b.missed-a.missed, cmp.Compare(a.first.Seq, b.first.Seq))
	})
	table := report.Table{Head: []string{"Scheme", "Missed in a row", "In an outage", "Log", "Seq", "Time, s", "From", "To"}}
	listed := map[string]int{}
	for _, s := range all {
		if listed[s.first.Scheme]++; listed[s.first.Scheme] > maxListed {
			continue
		}
		when := "–"
		if s.first.At.Known() && s.last.At.Known() {
			when = fmt.Sprintf("%.1f to %.1f", s.first.At/1e3, s.last.At/1e3)
		}
		table.Rows = append(table.Rows, []string{
			s.first.Scheme + " " + s.first.Direction, fmt.Sprint(s.missed), fmt.Sprint(s.outage), s.trial.Name,
			fmt.Sprintf("%d to %d", s.first.Seq, s.last.Seq), when, position(s.first), position(s.last),
		})
	}
	section.Text, section.Tables = fmt.Sprintf("Each scheme's longest runs of misses, up to %d.", maxListed), []report.Table{table}
	return section
}

func position(m *triallog.Message) string {
	if !m.Placed() {
		return "–"
	}
	return fmt.Sprintf("%.5f, %.5f", m.Lat, m.Lon)
}
