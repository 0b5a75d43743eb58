package field

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/bcdir/bcdir/lab/internal/report"
	"github.com/bcdir/bcdir/lab/internal/triallog"
)

// maxRows bounds the paths, and the roadside units, that a page shows.
const maxRows = 32

// pathStates are the marks of a path's map.
var pathStates = []report.Series{
	{Name: "carried most of the bytes", Style: report.Marks, Look: 1},
	{Name: "connected, and carried less", Style: report.Marks, Look: 6},
	{Name: "mostly not connected", Style: report.Marks, Look: 2},
}

// pathKey tells a path from all others in the logs.
type pathKey struct {
	peer, address, device string
	metered               bool
}

func keyOf(t *triallog.Trial, m *triallog.Message, p triallog.Path) pathKey {
	return pathKey{cmp.Or(m.Peer, t.Settings.To), p.Address, p.Interface, p.Metered}
}

func (k pathKey) String() string {
	name := strings.TrimSpace(k.peer + " " + strings.TrimSuffix(k.address+"@"+k.device, "@"))
	if k.metered {
		name += " (metered)"
	}
	return name
}

// pathUse is the messages that met one path, and its part in each.
type pathUse struct {
	pathKey
	messages []*triallog.Message
	parts    []*triallog.Path
}

// pathUses returns the first maxRows paths, in order of appearance, and whether there are more.
func (s *Study) pathUses() (uses []*pathUse, more bool) {
	byKey := map[pathKey]*pathUse{}
	for _, t := range s.trials {
		for _, m := range t.Messages {
			for i, p := range m.Paths {
				key := keyOf(t, m, p)
				if byKey[key] == nil && len(uses) < maxRows {
					byKey[key] = &pathUse{pathKey: key}
					uses = append(uses, byKey[key])
				}
				if u := byKey[key]; u != nil {
					u.messages, u.parts = append(u.messages, m), append(u.parts, &m.Paths[i])
				} else {
					more = true
				}
			}
		}
	}
	return uses, more
}

// bytesOf takes what is unknown as nothing.
func bytesOf(paths ...triallog.Path) (sum float64) {
	for _, p := range paths {
		if p.AirBytes.Known() {
			sum += float64(p.AirBytes)
		}
	}
	return sum
}

// paths has a row and a map for each path. It is empty if no record has any.
func (s *Study) paths() []report.Section {
	uses, more := s.pathUses()
	if uses == nil {
		return nil
	}
	section := report.Section{Title: "Paths", Text: "Each path as the node that ran the trial saw it, over the messages to or from its peer. Estimates are medians."}
	if more {
		section.Text += fmt.Sprintf(" Only the first %d are shown.", maxRows)
	}
	table := report.Table{Head: []string{"Path", "Messages", "Connected, %", "Carried, MB", "Share of bytes, %", "RTT, ms", "Rate, Mbit/s", "Loss, %"}}
	area, placed := s.area()
	for _, u := range uses {
		if table.Rows = append(table.Rows, u.row()); placed {
			section.Plots = append(section.Plots, area.plot(u.String(), u.marks(area))...)
		}
	}
	section.Tables = []report.Table{table}
	return []report.Section{section}
}

func (u *pathUse) row() []string {
	var connected, carried, all float64
	for i, p := range u.parts {
		connected, carried, all = connected+indicator(p.Connected), carried+bytesOf(*p), all+bytesOf(u.messages[i].Paths...)
	}
	median := func(of func(*triallog.Path) triallog.Value) string {
		var values []float64
		for _, p := range u.parts {
			if v := of(p); v.Known() {
				values = append(values, float64(v))
			}
		}
		slices.Sort(values)
		return optional(ranked(values, 0.5, max(len(values), 1)))
	}
	return []string{
		u.String(), fmt.Sprint(len(u.parts)), percent(connected, float64(len(u.parts))), fmt.Sprintf("%.2f", carried/1e6), percent(carried, all),
		median(func(p *triallog.Path) triallog.Value { return p.RTT }), median(func(p *triallog.Path) triallog.Value { return p.Rate }),
		median(func(p *triallog.Path) triallog.Value { return 100 * p.Loss }),
	}
}

func percent(part, whole float64) string { return fmt.Sprintf("%.1f", 100*part/max(whole, 1)) }

func (u *pathUse) marks(a area) []report.Series {
	series := slices.Clone(pathStates)
	for _, q := range a.squares(u.messages) {
		var connected, carried, all float64
		for _, i := range q.members {
			connected, carried, all = connected+indicator(u.parts[i].Connected), carried+bytesOf(*u.parts[i]), all+bytesOf(u.messages[i].Paths...)
		}
		state := 1
		if connected < float64(len(q.members))/2 {
			state = 2
		} else if carried > all/2 {
			state = 0
		}
		series[state].Points = append(series[state].Points, q.centre)
	}
	return series
}

// roadsideUnits has a row for each unit that a trial followed the vehicle to, and one map of them all.
// It is empty if no trial did.
func (s *Study) roadsideUnits() []report.Section {
	var names []string
	met, more := map[string][]*triallog.Message{}, false
	for _, t := range s.trials {
		roamed := slices.ContainsFunc(t.Messages, func(m *triallog.Message) bool { return m.Peer != "" })
		for i := 0; roamed && i < len(t.Messages); i++ {
			name := cmp.Or(t.Messages[i].Peer, "none in range")
			if met[name] == nil && len(names) == maxRows {
				more = true
				continue
			} else if met[name] == nil {
				names = append(names, name)
			}
			met[name] = append(met[name], t.Messages[i])
		}
	}
	if names == nil {
		return nil
	}
	section := report.Section{Title: "Roadside units", Text: "The unit that each message met, with all schemes together."}
	if more {
		section.Text += fmt.Sprintf(" Only the first %d are shown.", maxRows)
	}
	table := report.Table{Head: []string{"Unit", "Messages", "On time, %"}}
	area, _ := s.area()
	var series []report.Series
	for _, name := range names {
		onTime, marks := 0.0, report.Series{Name: name, Style: report.Marks}
		for _, m := range met[name] {
			onTime += indicator(m.OnTime)
		}
		for _, q := range area.squares(met[name]) {
			marks.Points = append(marks.Points, q.centre)
		}
		table.Rows, series = append(table.Rows, []string{name, fmt.Sprint(len(met[name])), percent(onTime, float64(len(met[name])))}), append(series, marks)
	}
	section.Tables, section.Plots = []report.Table{table}, area.plot("Where each served", series)
	return []report.Section{section}
}
