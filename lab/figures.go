package main

import (
	"fmt"
	"time"

	"github.com/bcdir/bcdir/lab/internal/report"
)

// figures are those of the paper's section 5.2. Each varies one thing about f.
func (f modelFlags) figures() report.Section {
	burstiness := marginPlot(fmt.Sprintf("Burstiness (deadline %v)", f.deadline))
	for _, beta := range []float64{0.5, 0.3, 0.1, 0.05} {
		g := f
		g.channel.Beta = beta
		g.addCurve(&burstiness, fmt.Sprintf("β %g", beta))
	}

	// The paper's deadlines leave room for no round, so they are counted from
	// the end of the first transmission and one cooldown.
	b := f.block()
	opening := (time.Duration(b.K+b.R)*b.Symbol + b.Cooldown).Round(time.Millisecond)
	deadlines := marginPlot("Deadline")
	for _, slack := range []int{25, 50, 125, 150} {
		g := f
		g.deadline = opening + time.Duration(slack)*time.Millisecond
		g.addCurve(&deadlines, fmt.Sprint(g.deadline))
	}

	concurrent := marginPlot(fmt.Sprintf("Concurrent blocks (deadline %v)", f.deadline))
	for _, blocks := range []int{1, 2, 3} {
		g := f
		g.blocks = blocks
		g.addCurve(&concurrent, fmt.Sprintf("%d at once", blocks))
	}
	return report.Section{
		Title: "Validation figures",
		Text: fmt.Sprintf("The first transmission and one cooldown take %v, so no repair round fits a shorter deadline. "+
			"A curve falls where a wider margin costs a round.", opening),
		Plots: []report.Plot{burstiness, deadlines, concurrent},
	}
}

func marginPlot(title string) report.Plot {
	return report.Plot{Title: title, X: "Margin ΔR (symbols)", Y: "Block decoded by the deadline (%)"}
}

func (f modelFlags) addCurve(p *report.Plot, name string) {
	exact, sampled := report.Series{Name: name, Style: report.Line}, report.Series{Name: name, Style: report.Marks}
	for _, r := range f.records() {
		exact.Points = append(exact.Points, report.Exact(float64(r.Margin), 100*r.Success))
		if r.Margin%2 == 0 {
			sampled.Points = append(sampled.Points, report.Point{X: float64(r.Margin), Y: r.SuccessTrial.Times(100)})
		}
	}
	p.Series = append(p.Series, exact, sampled)
}
