package field

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/bcdir/bcdir/lab/internal/report"
	"github.com/bcdir/bcdir/lab/internal/triallog"
)

const (
	// cellsAcross is how many squares span the track's longer side.
	cellsAcross = 60
	maxListed   = 4
	// metresPerDegree is on a sphere, which is right to 0.6%.
	metresPerDegree = 111_195
)

// outcomes are drawn in this order, so that the worst lies on top.
var outcomes = []report.Series{
	{Name: "at least 95% on time", Style: report.Marks, Look: 1},
	{Name: "at least half on time", Style: report.Marks, Look: 5},
	{Name: "most missed", Style: report.Marks, Look: 2},
	{Name: "most met an outage", Style: report.Marks, Look: 7},
}

// plane is metres east and north of a position.
type plane struct{ lat, lon float64 }

func (p plane) place(m *triallog.Message) (x, y float64) {
	return math.Remainder(float64(m.Lon)-p.lon, 360) * metresPerDegree * math.Cos(p.lat*math.Pi/180), (float64(m.Lat) - p.lat) * metresPerDegree
}

// origin is the first position, if there is one.
func (s *Study) origin() (p plane, ok bool) {
	for _, t := range s.trials {
		if i := slices.IndexFunc(t.Messages, (*triallog.Message).Placed); i >= 0 {
			return plane{float64(t.Messages[i].Lat), float64(t.Messages[i].Lon)}, true
		}
	}
	return p, false
}

// track draws one map for each group, all to one scale.
func (s *Study) track() report.Section {
	section := report.Section{Title: "The track"}
	origin, ok := s.origin()
	if !ok {
		section.Text = "No record has a position. Set trial.gpsd in the config of the node that runs the trial."
		return section
	}
	var xs, ys [2]float64
	unplaced := 0
	for _, t := range s.trials {
		for _, m := range t.Messages {
			if x, y := origin.place(m); m.Placed() {
				xs, ys = [2]float64{min(xs[0], x), max(xs[1], x)}, [2]float64{min(ys[0], y), max(ys[1], y)}
			} else {
				unplaced++
			}
		}
	}
	side := max(math.Ceil(max(xs[1]-xs[0], ys[1]-ys[0])/cellsAcross), 1)
	section.Text = fmt.Sprintf("Each mark holds the messages that began in one square of %.0f m. The axes start at %.5f, %.5f.", side, origin.lat, origin.lon)
	if unplaced > 0 {
		section.Text += fmt.Sprintf(" %d messages have no position.", unplaced)
	}
	for _, g := range slices.Concat(s.tasks...) {
		section.Plots = append(section.Plots, drawn(report.Plot{
			Title: g.scheme + ": " + g.String(), X: "East, m", Y: "North, m", Shape: report.Map, Series: g.marks(origin, side),
			XRange: [2]float64{xs[0] - 2*side, xs[1] + 2*side}, YRange: [2]float64{ys[0] - 2*side, ys[1] + 2*side},
		})...)
	}
	return section
}

func (g *group) marks(origin plane, side float64) []report.Series {
	type square struct{ x, y, n, onTime, outage float64 }
	squares := map[[2]int]square{}
	for _, m := range g.messages {
		if x, y := origin.place(m); m.Placed() {
			key := [2]int{int(math.Floor(x / side)), int(math.Floor(y / side))}
			q := squares[key]
			squares[key] = square{q.x + x, q.y + y, q.n + 1, q.onTime + indicator(m.OnTime), q.outage + indicator(m.Outage)}
		}
	}
	series := slices.Clone(outcomes)
	for _, key := range slices.SortedFunc(maps.Keys(squares), func(a, b [2]int) int { return slices.Compare(a[:], b[:]) }) {
		q, outcome := squares[key], 2
		switch {
		case q.onTime >= 0.95*q.n:
			outcome = 0
		case q.onTime >= q.n/2:
			outcome = 1
		case q.outage > q.n/2:
			outcome = 3
		}
		series[outcome].Points = append(series[outcome].Points, report.Exact(q.x/q.n, q.y/q.n))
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
