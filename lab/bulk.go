package main

import (
	"cmp"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/lab/internal/cli"
	"github.com/bcdir/bcdir/lab/internal/contender"
	"github.com/bcdir/bcdir/lab/internal/experiment"
	"github.com/bcdir/bcdir/lab/internal/report"
	"github.com/bcdir/bcdir/lab/internal/stats"
)

const bulkNote = "Emulated links, in virtual time. Mbit/s: the object's bytes over the time until the receiver holds it, verified. " +
	"Bound: the same for a sender that has the link to itself, and fills it with a perfect code. Brackets are 95% confidence intervals."

var (
	agentSchemes = []string{"bcdir", "stream/radio", "stream/reno"}
	// notForBulk are the flags that are about a series of messages.
	notForBulk = []string{"size", "deadline", "count", "warm", "late", "interval", "search", "load", "curve", "first", "state", "save-state", "messages"}
)

// bulkRecord is a line of `lab compare --bulk --json`.
type bulkRecord struct {
	Kind      string         `json:"kind"` // bulk
	Link      string         `json:"link"`
	Scheme    string         `json:"scheme"`
	Seed      uint64         `json:"seed"`
	RealTime  bool           `json:"real_time,omitempty"`
	Bytes     int            `json:"bytes"`
	Messages  int            `json:"messages"`
	Delivered int            `json:"delivered"`
	Mbps      stats.Estimate `json:"mbps"` // a transfer that was given up counts as zero
	BoundMbps stats.Estimate `json:"bound_mbps"`
	RenoMbps  stats.Estimate `json:"reno_flows_mbps"`
	Overhead  stats.Estimate `json:"overhead"`
	pathsRecord

	label string
}

func (c *comparison) checkBulk(flags *pflag.FlagSet, contenders []contender.Contender) error {
	if i := slices.IndexFunc(notForBulk, flags.Changed); i >= 0 {
		return cli.Usage(fmt.Errorf("--bulk sends one object with no deadline, so --%s does not apply: leave it out", notForBulk[i]))
	}
	if i := slices.IndexFunc(contenders, func(c contender.Contender) bool { return !c.IsAgent() }); i >= 0 {
		return cli.Usage(fmt.Errorf("--bulk is for the agent's schemes, and %s is a rival", contenders[i].Name))
	}
	return cmp.Or(cli.Within("bulk", c.bulk, 1e3, contender.MaxBulk), c.output.Check(c.links.files()))
}

// runBulk measures the rate of one large object, for each link and scheme.
func (c *comparison) runBulk(flags *pflag.FlagSet, args []string, stdout, stderr io.Writer) error {
	if !flags.Changed("scheme") {
		c.method.schemes = agentSchemes
	}
	cli.Expect[bulkRecord](&c.output)
	scenarios, linkErr := c.scenarios(flags)
	contenders, methodErr := c.method.contenders(flags)
	if err := cmp.Or(linkErr, methodErr, c.checkBulk(flags, contenders)); err != nil {
		return err
	}
	cells := c.method.cells(scenarios, contenders)
	records := make([]bulkRecord, len(cells))
	if err := c.method.each(len(cells), stderr, func(i int) (string, error) {
		cell := cells[i]
		cell.Size, cell.NoRadio = int(c.bulk), c.noRadio
		transfers, err := cell.Transfers()
		records[i] = summarizeBulk(cell, transfers)
		return fmt.Sprintf("ran %s on %s", cell.Label(), cell.Name), err
	}); err != nil {
		return err
	}
	r := report.Report{Title: "Schemes compared in bulk", Command: cli.CommandLine("compare", args), Text: c.processes.note(bulkNote)}
	rows := len(records) / len(scenarios)
	for i, s := range scenarios {
		r.Sections = append(r.Sections, bulkSection(s, records[i*rows:][:rows]))
	}
	return cli.Write(c.output, stdout, records, r)
}

func summarizeBulk(c experiment.Cell, transfers []experiment.Transfer) bulkRecord {
	r := bulkRecord{Kind: "bulk", Link: c.Name, Scheme: c.Contender.Name, Seed: c.Profile.Seed, RealTime: c.Contender.RealTime(), Bytes: c.Size, Messages: len(transfers)}
	var rates, bounds, renoRates, sent, delivered []float64
	var total experiment.Traffic
	for _, t := range transfers {
		total = total.Plus(t.Traffic)
		bytes := 0.0
		if t.Arrived {
			r.Delivered, bytes = r.Delivered+1, float64(c.Size)
		}
		rates, bounds = append(rates, 8e-6*bytes/t.Took.Seconds()), append(bounds, 8e-6*float64(c.Size)/t.Ideal.Seconds())
		renoRates = append(renoRates, 8e-6*float64(t.RenoBytes)/t.Took.Seconds())
		sent, delivered = append(sent, float64(t.Bytes)), append(delivered, bytes)
	}
	r.Mbps, r.BoundMbps, r.RenoMbps = stats.Mean(rates), stats.Mean(bounds), stats.Mean(renoRates)
	r.pathsRecord, r.label = recordPaths(c.Scenario, total), c.Label()
	r.Overhead = stats.Ratio(sent, delivered).Plus(-1)
	return r
}

func bulkSection(s experiment.Scenario, records []bulkRecord) report.Section {
	table := report.Table{Head: []string{"Scheme", "Mbit/s", "Bound Mbit/s", "Of bound %", "Overhead %", "Arrived"}}
	plot := report.Plot{Title: "Rate against overhead", X: "Overhead (%)", Y: "Mbit/s"}
	if s.RenoFlows > 0 {
		table.Head = append(table.Head, "Reno flows Mbit/s")
	}
	for _, r := range records {
		text := func(e stats.Estimate, decimals int) string {
			if r.Messages == 1 && stats.Finite(e.Value) { // one transfer gives no interval
				return fmt.Sprintf("%.*f", decimals, e.Value)
			}
			return e.Text(decimals)
		}
		row := []string{
			r.label, text(r.Mbps, 2), fmt.Sprintf("%.2f", r.BoundMbps.Value), percent(r.Mbps.Value / r.BoundMbps.Value),
			text(r.Overhead.Times(100), 1), fmt.Sprintf("%d of %d", r.Delivered, r.Messages), text(r.RenoMbps, 2),
		}
		table.Rows = append(table.Rows, append(row[:len(table.Head)], r.shareCells()...))
		if r.Delivered > 0 {
			plot.Series = append(plot.Series, report.Series{Name: r.label, Style: report.Marks, Points: []report.Point{{X: 100 * r.Overhead.Value, Y: r.Mbps}}})
		}
	}
	table.Head = append(table.Head, shareHead(s)...)
	text := fmt.Sprintf("%s; one object of %v.", s.DescribeLink(), cli.Size(records[0].Bytes))
	return report.Section{Title: s.Name, Text: text, Tables: []report.Table{table}, Plots: []report.Plot{plot}}
}
