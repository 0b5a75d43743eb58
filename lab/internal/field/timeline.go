package field

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/bcdir/bcdir/lab/internal/report"
	"github.com/bcdir/bcdir/lab/internal/triallog"
)

const (
	maxBins = 300
	// maxLines bounds the series of one plot.
	maxLines = 32
)

// strip is a plot of means over equal bins of a trial.
type strip struct {
	plot  report.Plot
	names []string
	sums  [][]struct{ sum, n float64 } // by name and bin
}

func (s *strip) add(name string, bin, bins int, value triallog.Value) {
	i := slices.Index(s.names, name)
	if !value.Known() || i < 0 && len(s.names) == maxLines {
		return
	}
	if i < 0 {
		i, s.names, s.sums = len(s.names), append(s.names, name), append(s.sums, make([]struct{ sum, n float64 }, bins))
	}
	s.sums[i][bin].sum += float64(value)
	s.sums[i][bin].n++
}

// draw breaks a line at each bin without a value.
func (s *strip) draw(axis string, from, to float64) report.Plot {
	s.plot.X, s.plot.Shape, s.plot.XRange = axis, report.Strip, [2]float64{from, to}
	for i, name := range s.names {
		width, run := (to-from)/float64(len(s.sums[i])), line(name)
		for bin, cell := range s.sums[i] {
			if x := from + float64(bin)*width; cell.n > 0 {
				run.Points = append(run.Points, report.Exact(x, cell.sum/cell.n), report.Exact(x+width, cell.sum/cell.n))
			} else if run.Points != nil {
				s.plot.Series, run = append(s.plot.Series, run), line(name)
			}
		}
		s.plot.Series = append(s.plot.Series, run)
	}
	return s.plot
}

func timeline(t *triallog.Trial) report.Section {
	axis, at := "Time, s", func(m *triallog.Message) float64 { return float64(m.At) / 1e3 }
	if !t.Timed() {
		axis, at = "Message", func(m *triallog.Message) float64 { return float64(m.Seq) }
	}
	from, to, labels := math.Inf(1), math.Inf(-1), map[[2]string]string{}
	both := slices.ContainsFunc(t.Messages, func(m *triallog.Message) bool { return m.Direction != t.Messages[0].Direction })
	for _, m := range t.Messages {
		from, to = min(from, at(m)), max(to, at(m))
		if key := [2]string{m.Scheme, m.Direction}; labels[key] == "" {
			if labels[key] = m.Scheme; both {
				labels[key] += " " + m.Direction
			}
		}
	}
	// A bin holds whole rounds of the schemes, so that each has a value in it.
	rounds := (len(t.Messages) + len(labels) - 1) / len(labels)
	perBin := len(labels) * ((rounds + maxBins - 1) / maxBins)
	step := max((to-from)/float64(max(len(t.Messages)-1, 1)), 1e-3)
	bins := (len(t.Messages) + perBin - 1) / perBin
	width := step * float64(perBin)

	newStrip := func(title, y string) *strip { return &strip{plot: report.Plot{Title: title, Y: y}} }
	misses, delay, sinr := newStrip("Deadlines missed so far", "Messages"), newStrip("Delay", "ms"), newStrip("SINR", "dB")
	link := newStrip("Loss and channel load", "%")
	pathBytes, pathRTT, pathLoss := newStrip("Bytes on each path", "KB a message"), newStrip("RTT of each path, while connected", "ms"), newStrip("Loss on each path", "%")
	choices := map[string]*strip{} // by label
	strips := []*strip{misses, delay, sinr, link, pathBytes, pathRTT, pathLoss}
	settings, missed := map[string][]setting{}, map[string]triallog.Value{}
	for _, m := range t.Messages {
		bin, label := min(int((at(m)-from+step/2)/width), bins-1), labels[[2]string{m.Scheme, m.Direction}]
		missed[label] += triallog.Value(indicator(!m.OnTime))
		misses.add(label, bin, bins, missed[label])
		delay.add(label, bin, bins, m.Delay)
		sinr.add("SINR", bin, bins, m.SINR)
		link.add("loss", bin, bins, 100*m.Loss)
		link.add("load", bin, bins, 100*m.Load)
		for _, p := range m.Paths {
			name := keyOf(t, m, p).String()
			pathBytes.add(name, bin, bins, p.AirBytes/1e3)
			pathRTT.add(name, bin, bins, p.RTT)
			pathLoss.add(name, bin, bins, 100*p.Loss)
		}
		if name, _, _ := strings.Cut(m.Scheme, "/"); name != "bcdir" && name != "paper" {
			continue
		}
		if _, ok := settings[m.Action]; !ok {
			settings[m.Action] = parseAction(m.Action)
		}
		if choices[label] == nil {
			choices[label] = newStrip("The bandit's choices: "+label, "Value")
			strips = append(strips, choices[label])
		}
		for _, s := range settings[m.Action] {
			choices[label].add(s.name, bin, bins, s.value)
		}
	}
	section := report.Section{Title: "Timeline of " + t.Name, Text: fmt.Sprintf("Each step is the mean over %d messages. A gap has no value.", perBin)}
	for _, s := range strips {
		section.Plots = append(section.Plots, drawn(s.draw(axis, from, from+width*float64(bins)))...)
	}
	return section
}

type setting struct {
	name  string
	value triallog.Value
}

// parseAction reads the numbers of an action such as "K=40 R=10 M=4".
func parseAction(action string) (settings []setting) {
	for word := range strings.FieldsSeq(action) {
		name, number, _ := strings.Cut(word, "=")
		if value, err := strconv.ParseFloat(number, 64); err == nil && math.Abs(value) < 1e9 {
			settings = append(settings, setting{name, triallog.Value(value)})
		}
	}
	return settings
}
