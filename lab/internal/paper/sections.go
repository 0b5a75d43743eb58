package paper

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/bcdir/bcdir/lab/internal/report"
)

// Report returns every figure and verdict. The verdicts come first among the records, and last among the sections.
func (e *Evaluation) Report() (records []Record, sections []report.Section) {
	claims := e.Claims()
	for i := range claims {
		records = append(records, Record{Kind: "claim", Claim: &claims[i]})
	}
	add := func(section report.Section, more []Record) {
		sections, records = append(sections, section), append(records, more...)
	}
	draw := func(title, text string, figures ...figure) {
		section, drawn := report.Section{Title: title, Text: text}, []Record(nil)
		for _, f := range figures {
			drawn = append(drawn, f.draw(&section)...)
		}
		add(section, drawn)
	}
	add(e.setUp())
	add(e.analysis.section())
	var completion, overhead []figure
	s := e.urban
	for _, d := range densities {
		completion, overhead = append(completion, s.completion(d)), append(overhead, s.overheadSpread(d))
	}
	draw("Completion", "Per cent on time, with the paper's value in square brackets. The paper's ablation is at 600 vehicles an hour.\n"+
		"The links were fitted so that stream on authors meets the paper's QUIC, so that row is no reproduction.", completion...)
	draw("Overhead", "Per cent, for each transfer that ended within the time limit.", overhead...)
	draw("Delay and recovery", "Delay and rounds are of the transfers that ended within the time limit.",
		s.byDensity("on_time_percent_within_limit", fmt.Sprintf("Ended within %v (%%)", timeLimit), 0, nil, func(g group) statistic { return g.onTime(timeLimit) }),
		s.byDensity("delay_p95_ms", "p95 delay (ms)", 0, statedDelay, group.tailDelay),
		s.byDensity("recovery_rounds", "Recovery rounds", 2, statedRounds, group.rounds))
	draw("Stable links", "Median overhead in per cent, under independent loss.", e.small.overheadByLoss(statedSmall), e.large.overheadByLoss(statedLarge))
	return records, append(sections, evidence(claims), verdicts(claims))
}

func (e *Evaluation) setUp() (report.Section, []Record) {
	var records []Record
	table := report.Table{Head: []string{"Scenario", "Scheme", "Controller", "Trained on", "Tested on", "Commonest action"}}
	for _, s := range []*study{e.urban, e.small, e.large} {
		for _, r := range s.rows {
			if trained := len(s.trainingOf(r)) * s.repeats; trained > 0 {
				records = append(records, Record{Kind: "training", Study: s.name, Scheme: r.scheme, Controller: r.controller, Transfers: trained})
				table.Rows = append(table.Rows, []string{s.name, r.scheme, r.controller, fmt.Sprint(trained), fmt.Sprint(len(s.test) * s.repeats), r.commonest()})
			}
		}
	}
	return report.Section{
		Title: "Set-up", Tables: []report.Table{table},
		Text: "BC-DIR is a one-hot bandit over the agent's fixed actions, trained on links of its own and then frozen. The authors' code trains on 50,000 transfers.\n" +
			"paper is the agent's own bandit, stream is plain QUIC, and flec is a re-implementation. bcdir on radio is as shipped, and untrained.\n" +
			"Each transfer has a new connection. Round brackets hold 95% intervals, from a bootstrap over vehicles.",
	}, records
}

func (r *row) commonest() string {
	actions, counts := slices.Concat(r.actions...), map[string]int{}
	if len(actions) == 0 {
		return "–"
	}
	for _, a := range actions {
		counts[a.String()]++
	}
	best := slices.MaxFunc(slices.Sorted(maps.Keys(counts)), func(a, b string) int { return counts[a] - counts[b] })
	return fmt.Sprintf("%s (%d%%)", best, 100*counts[best]/len(actions))
}

func (a analysis) section() (section report.Section, records []Record) {
	section.Title, section.Text = "The Monte Carlo figures", "Per cent decoded by the deadline, by margin. Margin 0 is ARQ. The text's model is exact. The paper's text gives no values."
	shown := []int{0, 1, 5, 10, 20, 35, 50}
	for _, f := range []struct {
		id, name string
		curves   []curve
	}{{"bursts", "Burstiness", a.bursts}, {"bursts_at_one_alpha", "Burstiness at one α", a.fades}, {"deadline", "Deadline", a.deadlines}, {"blocks", "Blocks", a.blocks}} {
		table := report.Table{Head: []string{f.name, "Model"}}
		for m, name := range modelNames {
			plot := report.Plot{Title: f.name + ", by " + name, X: "Margin ΔR (symbols)", Y: "Decoded by the deadline (%)", YRange: [2]float64{0, 100}}
			for _, c := range f.curves {
				cells, series := []string{c.name, name}, report.Series{Name: c.name, Style: report.Line}
				for margin, p := range c.success[m] {
					series.Points = append(series.Points, report.Exact(float64(margin), p.Value))
					records = append(records, Record{Kind: "figure", Figure: f.id + "_percent", Model: name, Curve: c.name, Margin: &margin, Ours: &p})
					if !slices.Contains(shown, margin) {
						continue
					}
					if cells = append(cells, p.Text(0)); m == byText {
						cells[len(cells)-1] = fmt.Sprintf("%.1f", p.Value)
					}
					if len(table.Rows) == 0 {
						table.Head = append(table.Head, fmt.Sprint(margin))
					}
				}
				table.Rows, plot.Series = append(table.Rows, cells), append(plot.Series, series)
			}
			section.Plots = append(section.Plots, plot)
		}
		section.Tables = append(section.Tables, table)
	}
	return section, records
}

func evidence(claims []Claim) report.Section {
	section := report.Section{Title: "Checks", Text: strings.ReplaceAll(rule, ". ", ".\n") + "\nA refuted check is marked ✗, and one that is neither met nor refuted is marked ?."}
	for _, c := range claims {
		table := report.Table{Caption: c.Text, Head: []string{"Check", "The paper"}}
		for _, k := range c.Trials[0].Checks {
			table.Rows = append(table.Rows, []string{k.Name, k.Paper})
		}
		for _, t := range c.Trials {
			table.Head = append(table.Head, t.Setting)
			for i, k := range t.Checks {
				cell := k.Ours.Text(2)
				if k.Refuted {
					cell += " ✗"
				} else if !k.Met {
					cell += " ?"
				}
				table.Rows[i] = append(table.Rows[i], cell)
			}
		}
		section.Tables = append(section.Tables, table)
	}
	return section
}

func verdicts(claims []Claim) report.Section {
	table, counts := report.Table{Head: []string{"Claim", "Verdict", "Condition or reason"}}, map[Verdict]int{}
	for _, c := range claims {
		table.Rows = append(table.Rows, []string{c.Text, string(c.Verdict), c.Condition})
		counts[c.Verdict]++
	}
	return report.Section{
		Title: "Verdicts", Tables: []report.Table{table},
		Text: fmt.Sprintf("Of %d claims, %d hold, %d hold under a condition, %d do not hold, and %d cannot be tested here.",
			len(claims), counts[Holds], counts[Conditional], counts[Fails], counts[Untestable]),
	}
}
