package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/bcdir/bcdir/lab/internal/cli"
	"github.com/bcdir/bcdir/lab/internal/experiment"
	"github.com/bcdir/bcdir/lab/internal/report"
)

// allowedGap is how far under the bound the default scheme may be.
const allowedGap = 0.03

const plainQUIC = "stream/reno"

// linkRecord is a line of `lab sweep --json`. Its first result is the one on trial.
type linkRecord struct {
	Link     string         `json:"link"`
	LinkKind string         `json:"link_kind"`
	RateMbps float64        `json:"rate_mbps"`
	RTTMS    float64        `json:"rtt_ms"`
	Alpha    float64        `json:"alpha"`
	Beta     float64        `json:"beta"`
	Loss     float64        `json:"loss"`
	Results  []resultRecord `json:"results"`
	// Gap is the bound less the on-time share.
	Gap        float64 `json:"gap"`
	UnderBound bool    `json:"under_bound"`
	// BeatenBy are clearly better on both on-time share and overhead. Cheaper are
	// the others that are no less often on time, and clearly a point or more better on overhead.
	BeatenBy []string `json:"beaten_by"`
	Cheaper  []string `json:"cheaper"`
	// Behind are those that are clearly more often on time, whatever their overhead.
	Behind  []string `json:"behind"`
	Command string   `json:"command"`
	// Pair is nil but for the kind pair. The figures above are then those of the first link.
	Pair *pairRecord `json:"pair,omitempty"`
}

func runSweep(args []string, stdout, stderr io.Writer) error {
	method := methodFlags{usualCount: 200}
	var output cli.Output
	flags := cli.Flags("sweep", "Runs schemes on random links, and lists where the first scheme is beaten or is far from the bound.", stdout)
	count := flags.Int("links", 20, "random links")
	kinds := flags.StringSlice("kind", []string{"flat"}, "kinds of link, which take turns: all, or any of "+strings.Join(experiment.Kinds, ",")+"; or pair, for two links at once")
	method.add(flags, []string{"bcdir", "paper", "stream/radio", "stream/reno", "flec", "hairpin", "kcp"})
	cli.AddOutputFlags[linkRecord](flags, &output)
	if err := cli.Parse(flags, args); err != nil {
		return err
	}
	pairs := slices.Contains(*kinds, experiment.PairKind)
	if pairs {
		method.onTwoPaths(flags)
	}
	contenders, err := method.contenders(flags)
	if err := cmp.Or(err, cli.Within("links", *count, 1, 4096), checkKinds(kinds), method.checkSweepUses(flags, pairs), output.Check(nil)); err != nil {
		return err
	}
	if pairs && !contenders[0].IsAgent() {
		return cli.Usage(fmt.Errorf("the first --scheme is on trial, and %s cannot use two paths: name one of the agent's first", contenders[0].Name))
	}
	kindOf := func(i int) string { return (*kinds)[i%len(*kinds)] }
	scenarios := make([]experiment.Scenario, *count)
	for i := range scenarios {
		if pairs {
			scenarios[i], err = experiment.RandomPair(method.seed, i+1)
		} else {
			scenarios[i], err = experiment.Random(kindOf(i), method.seed, i+1)
		}
		if err != nil {
			return err
		}
	}
	cells := method.cells(scenarios, contenders)
	if err := method.tune(slices.Collect(slices.Chunk(cells, 1)), stderr); err != nil {
		return err
	}
	outcomes, err := method.measure(cells, stderr)
	if err != nil {
		return err
	}
	var records []linkRecord
	r := report.Report{Title: "Sweep of random links", Command: cli.CommandLine("sweep", args), Text: methodNote}
	for link := range slices.Chunk(outcomes, len(outcomes)/len(scenarios)) {
		records, r.Sections = append(records, method.linkRecord(kindOf(len(records)), link)), append(r.Sections, linkSection(link))
	}
	r.Sections = append(r.Sections, findings(records, scenarios))
	if output.HTML != "" { // a page is read from its top, and a terminal from its foot
		r.Sections = slices.Concat(r.Sections[len(records):], r.Sections[:len(records)])
	}
	return cli.Write(output, stdout, records, r)
}

// checkKinds also spells out "all".
func checkKinds(kinds *[]string) error {
	if slices.Contains(*kinds, experiment.PairKind) {
		if len(*kinds) > 1 {
			return cli.Usage(errors.New("--kind pair draws two links of every kind, and has rows of its own: give it alone"))
		}
		return nil
	}
	for _, kind := range *kinds {
		if kind != "all" && !slices.Contains(experiment.Kinds, kind) {
			return cli.Usage(fmt.Errorf("--kind is %q: choose all, pair, or from %s", kind, strings.Join(experiment.Kinds, ", ")))
		}
	}
	if len(*kinds) == 0 || slices.Contains(*kinds, "all") {
		*kinds = experiment.Kinds
	}
	return nil
}

// linkArguments are the flags that give lab compare a random link of this kind.
func linkArguments(kind string, s experiment.Scenario) string {
	if kind == experiment.PairKind {
		return pairArguments(s)
	}
	p, phase := s.Profile, s.Profile.Phases[0]
	flat := fmt.Sprintf("--rate %v --rtt %v --alpha %g --beta %g --loss %g", cli.Rate(phase.Rate), p.RTT, phase.Alpha, phase.Beta, phase.Loss)
	switch kind {
	case "mac":
		return fmt.Sprintf("%s --mac --retries %d --others %g", flat, p.MAC.Retries, p.MAC.Others)
	case "mac-pass":
		return fmt.Sprintf("--link mac-pass --rtt %v --others %g", p.RTT, p.MAC.Others)
	case "cellular":
		return fmt.Sprintf("--cellular-rate %v --rtt %v", cli.Rate(s.Rate()), p.RTT)
	case "jitter":
		return fmt.Sprint(flat, " --ordered-jitter ", p.OrderedJitter)
	case "bunched":
		return fmt.Sprint(flat, " --bunch ", p.Bunch)
	case "reordered":
		return fmt.Sprint(flat, " --reorder ", p.Reorder)
	case "unequal":
		return fmt.Sprint(flat, " --back-rate ", cli.Rate(p.RoadsideRate))
	case "queue":
		return fmt.Sprint(flat, " --queue ", p.Queue)
	}
	return flat
}

func (m *methodFlags) linkRecord(kind string, outcomes []experiment.Outcome) linkRecord {
	first := outcomes[0]
	phase := first.Profile.Phases[0]
	r := linkRecord{
		Link: first.Name, LinkKind: kind, RateMbps: float64(first.Rate()) / 1e6, RTTMS: experiment.Milliseconds(first.Profile.RTT),
		Alpha: phase.Alpha, Beta: phase.Beta, Loss: phase.Loss,
		Command: fmt.Sprintf("lab compare %s --size %v --deadline %v --seed %d %s --scheme %s",
			linkArguments(kind, first.Scenario), cli.Size(first.Size), first.Deadline,
			first.Profile.Seed, m.arguments(first.Count), first.Contender.Name),
	}
	for _, o := range outcomes {
		r.Results = append(r.Results, m.record("result", o, o.Counted))
	}
	r.judge()
	if first.Pair != nil {
		r.Pair = judgePair(first.Scenario, r.Results)
	}
	if len(m.uses) > 0 {
		r.Command += " --use " + strings.Join(m.uses, ",")
	}
	for _, name := range slices.Concat(r.Behind, r.Cheaper) {
		rival := r.Results[slices.IndexFunc(r.Results, func(rival resultRecord) bool { return rival.row() == name })]
		if argument := " --scheme " + rival.Scheme; !strings.Contains(r.Command+" ", argument+" ") {
			r.Command += argument
		}
	}
	return r
}

// judge takes "clearly" to mean that two 95% intervals do not meet.
func (r *linkRecord) judge() {
	ours := r.Results[0]
	r.Gap = ours.Bound.Value - ours.OnTime.Value
	r.UnderBound, r.BeatenBy, r.Cheaper, r.Behind = r.Gap > allowedGap+1e-9, []string{}, []string{}, []string{}
	for _, rival := range r.Results[1:] {
		if rival.OnTime.Low > ours.OnTime.High {
			r.Behind = append(r.Behind, rival.row())
		}
		switch leaner := rival.Overhead.High < ours.Overhead.Low || ours.Delivered == 0 && rival.Delivered > 0; {
		case leaner && rival.OnTime.Low > ours.OnTime.High:
			r.BeatenBy = append(r.BeatenBy, rival.row())
		case leaner && rival.OnTime.Value >= ours.OnTime.Value && rival.Overhead.Value <= ours.Overhead.Value-0.01:
			r.Cheaper = append(r.Cheaper, rival.row())
		}
	}
}

func findings(records []linkRecord, scenarios []experiment.Scenario) report.Section {
	scheme := records[0].Results[0].Scheme
	all := report.Table{Head: []string{"Link", "Conditions", "Bound %", "On time %", "Overhead %", "Finding"}}
	repeat := report.Table{Caption: "To repeat a finding", Head: []string{"Link", "Command"}}
	gaps := report.Series{Name: scheme, Style: report.Marks}
	var beaten, under, behindReno, behindAlone int
	for i, r := range records {
		ours := r.Results[0]
		var found []string
		if len(r.BeatenBy) > 0 {
			beaten++
			found = append(found, "beaten by "+families(r.BeatenBy))
		}
		if slices.Contains(r.Behind, plainQUIC) {
			behindReno++
		}
		if only := slices.DeleteFunc(slices.Clone(r.Behind), func(s string) bool { return slices.Contains(r.BeatenBy, s) }); len(only) > 0 {
			found = append(found, "behind "+families(only))
		}
		if r.Pair != nil && r.Pair.BehindAlone {
			behindAlone++
			found = append(found, percent(r.Pair.BetterAlone-ours.OnTime.Value)+" behind the better link alone")
		}
		if r.UnderBound {
			under++
			found = append(found, percent(r.Gap)+" under the bound")
		}
		if len(found) > 0 {
			repeat.Rows = append(repeat.Rows, []string{r.Link, r.Command})
		}
		if len(r.Cheaper) > 0 {
			found = append(found, "cheaper: "+families(r.Cheaper))
		}
		all.Rows = append(all.Rows, []string{
			r.Link, strings.TrimSuffix(scenarios[i].Describe(), "."), percent(ours.Bound.Value), percent(ours.OnTime.Value),
			percent(ours.Overhead.Value), strings.Join(found, "; "),
		})
		gaps.Points = append(gaps.Points, report.Point{X: float64(i + 1), Y: ours.OnTime.Plus(-ours.Bound.Value).Times(100)})
	}
	limit := report.Series{Name: "3 points under the bound", Style: report.Reference, Points: []report.Point{
		report.Exact(0, -100*allowedGap), report.Exact(float64(len(records)+1), -100*allowedGap),
	}}
	s := report.Section{
		Title: "Findings", Tables: []report.Table{all},
		Text: fmt.Sprintf("Of %d links, a rival is clearly better than %s on both on-time share and overhead on %d, and it is more than 3 points under the bound on %d.",
			len(records), scheme, beaten, under),
		Plots: []report.Plot{{Title: "Distance from the bound", X: "Link", Y: "On time less the bound (points)", Series: []report.Series{limit, gaps}}},
	}
	if slices.ContainsFunc(records[0].Results[1:], func(r resultRecord) bool { return r.Scheme == plainQUIC }) {
		s.Text += fmt.Sprintf(" Plain QUIC (%s) is clearly more often on time on %d.", plainQUIC, behindReno)
	}
	if records[0].Pair != nil {
		s.Text += fmt.Sprintf(" It is less often on time with both paths than with the better alone on %d.", behindAlone)
	}
	if len(repeat.Rows) > 0 {
		s.Tables = append(s.Tables, repeat)
	}
	return s
}

// families lists schemes without their settings.
func families(schemes []string) string {
	names := make([]string, len(schemes))
	for i, scheme := range schemes {
		names[i], _, _ = strings.Cut(scheme, ":")
	}
	return strings.Join(names, ", ")
}
