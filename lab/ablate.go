package main

import (
	"cmp"
	"fmt"
	"io"
	"runtime"
	"slices"
	"time"

	"github.com/bcdir/bcdir/lab/internal/cli"
	"github.com/bcdir/bcdir/lab/internal/contender"
	"github.com/bcdir/bcdir/lab/internal/crossing"
	"github.com/bcdir/bcdir/lab/internal/experiment"
	"github.com/bcdir/bcdir/lab/internal/report"
	"github.com/bcdir/bcdir/lab/internal/stats"
)

// ablations are the default scheme, and then the same without each of its mechanisms.
var ablations = []struct{ without, scheme string }{
	{"nothing", "bcdir"},
	{"the radio controller", "bcdir/reno"},
	{"spare symbols", "bcdir+no-spare"},
	{"eager symbols", "bcdir+no-eager"},
	{"interleaving", "bcdir+no-interleaving"},
	{"polls after the tail", "bcdir+no-tail-polls"},
	{"sparse ACKs", "bcdir+no-sparse-acks"},
	{"shared ACKs", "bcdir+no-shared-acks"},
	{"probes in an outage", "bcdir+no-outage-probes"},
	{"admission", "bcdir+no-admission"},
	{"turns", "bcdir+no-turns"},
	{"the forecast", "bcdir+no-forecast"},
	{"the radio's readings", "bcdir+no-readings"},
	{"the stance's bandit", "bcdir+no-stance"},
}

// workload is a column of the table. Zero values are those of the named link.
type workload struct {
	name, link         string
	size               int
	deadline, interval time.Duration
	// share scales the number of messages, so that each column costs about the same.
	share float64
}

// The last four are loads that some mechanism was made for, and that 100 KB at a time would not show.
var workloads = []workload{
	{name: "near", link: "near", share: 1},
	{name: "far", link: "far", share: 1},
	{name: "mac", link: "mac", share: 1},
	{name: "lte", link: "lte", share: 1},
	{name: "fading", link: "fading", share: 2},
	{name: "drive", link: "drive", share: 1},
	{name: "400KB", link: "harsh", size: 400e3, deadline: 500 * time.Millisecond, share: 0.4},
	{name: "5KB", link: "near", size: 5e3, deadline: 100 * time.Millisecond, share: 4},
	{name: "300B", link: "near", size: 300, deadline: 50 * time.Millisecond, interval: 10 * time.Millisecond, share: 6},
	{name: "overload", link: "near", deadline: 500 * time.Millisecond, interval: 66 * time.Millisecond, share: 1},
}

// ablationRecord is a line of `lab ablate --json`.
type ablationRecord struct {
	Without  string         `json:"without"`
	Scheme   string         `json:"scheme"`
	Workload string         `json:"workload"`
	Messages int            `json:"messages"`
	OnTime   stats.Estimate `json:"on_time"`
	Overhead stats.Estimate `json:"overhead"`
	// Delay is the median, or on the crossing the 95th percentile.
	Delay stats.Estimate `json:"delay_ms"`
}

func runAblate(args []string, stdout, stderr io.Writer) error {
	var output cli.Output
	var method methodFlags
	var repeats int
	flags := cli.Flags("ablate", "Takes each mechanism of the default scheme away in turn, on several links and loads.", stdout)
	flags.IntVar(&method.count, "count", 500, "messages of 100 KB in each run; other sizes have more or fewer")
	flags.IntVar(&repeats, "crossing", 0, "also run the crossing at 1,200 vehicles an hour, with so many repeats; it needs SUMO and ns-3")
	flags.Uint64Var(&method.seed, "seed", 1, "seed of the random draws")
	flags.IntVar(&method.jobs, "jobs", runtime.NumCPU(), "runs at a time")
	cli.AddOutputFlags[ablationRecord](flags, &output)
	if err := cli.Parse(flags, args); err != nil {
		return err
	}
	if err := cmp.Or(cli.Within("count", method.count, 5, 100_000), cli.Within("crossing", repeats, 0, 1000), cli.Within("jobs", method.jobs, 1, 1024), output.Check(nil)); err != nil {
		return err
	}
	contenders := make([]contender.Contender, len(ablations))
	for i, a := range ablations {
		var err error
		if contenders[i], err = contender.Parse(a.scheme); err != nil {
			return err
		}
	}
	var onCrossing []ablationRecord
	if repeats > 0 { // first, since it fails at once if its simulators are missing
		var err error
		if onCrossing, err = ablateCrossing(contenders, repeats, method, stderr); err != nil {
			return err
		}
	}
	records, err := ablateLinks(contenders, method, stderr)
	if err != nil {
		return err
	}
	records = append(records, onCrossing...)
	return cli.Write(output, stdout, records, report.Report{Title: "Each mechanism taken away", Command: cli.CommandLine("ablate", args), Sections: []report.Section{{
		Title: "Each mechanism taken away",
		Text:  "A late object is dropped. A star marks a figure whose 95% interval does not meet that of the first row.",
		Tables: []report.Table{
			ablationTable("On time %", records, func(r ablationRecord) stats.Estimate { return r.OnTime.Times(100) }),
			ablationTable("Overhead %", records, func(r ablationRecord) stats.Estimate { return r.Overhead.Times(100) }),
			ablationTable("Median delay in ms, and on the crossing p95", records, func(r ablationRecord) stats.Estimate { return r.Delay }),
		},
	}}})
}

// ablateLinks returns the records workload by workload.
func ablateLinks(contenders []contender.Contender, method methodFlags, stderr io.Writer) (records []ablationRecord, err error) {
	var cells []experiment.Cell
	for _, w := range workloads {
		s, err := experiment.Named(w.link)
		if err != nil {
			return nil, err
		}
		s.Name, s.Profile.Seed, s.Size, s.Deadline = w.name, method.seed, cmp.Or(w.size, s.Size), cmp.Or(w.deadline, s.Deadline)
		count := int(float64(method.count) * w.share)
		for _, c := range contenders {
			cells = append(cells, experiment.Cell{
				Scenario: s, Contender: c, Warm: count / 10, Count: count, Repeats: 1, Interval: cmp.Or(w.interval, s.Interval()), Fixed: w.interval > 0, Drop: true,
			})
		}
	}
	outcomes, err := method.measure(cells, stderr)
	if err != nil {
		return nil, err
	}
	for i, o := range outcomes {
		s, a := summarize(o, o.Counted), ablations[i%len(ablations)]
		records = append(records, ablationRecord{a.without, a.scheme, o.Name, s.Messages, s.OnTime, s.Overhead, s.DelayP50})
	}
	return records, nil
}

func ablateCrossing(contenders []contender.Contender, repeats int, method methodFlags, stderr io.Writer) (records []ablationRecord, err error) {
	bench := crossing.Bench{Jobs: method.jobs, Log: stderr}
	if bench.Cache, err = crossingCache(); err != nil {
		return nil, err
	}
	measured, err := bench.Measure(crossing.Plan{
		Load:       crossing.Load{Period: 2 * time.Second, Measured: 6 * time.Second, Drop: true},
		Contenders: contenders, Densities: []int{1200}, Retries: []bool{false}, Deadlines: []time.Duration{500 * time.Millisecond}, Repeats: repeats, Seed: method.seed,
	})
	for i, r := range measured {
		records = append(records, ablationRecord{ablations[i].without, r.Scheme, "crossing", r.Objects, r.OnTime, r.Overhead, r.P95})
	}
	return records, err
}

func ablationTable(caption string, records []ablationRecord, pick func(ablationRecord) stats.Estimate) report.Table {
	t := report.Table{Caption: caption, Head: []string{"Without"}}
	for _, a := range ablations {
		t.Rows = append(t.Rows, []string{a.without})
	}
	for column := range slices.Chunk(records, len(ablations)) {
		t.Head = append(t.Head, column[0].Workload)
		for i, r := range column {
			own, whole, cell := pick(r), pick(column[0]), "–"
			if stats.Finite(own.Value) {
				cell = fmt.Sprintf("%.1f", own.Value)
			}
			if own.High < whole.Low || own.Low > whole.High {
				cell += "*"
			}
			t.Rows[i] = append(t.Rows[i], cell)
		}
	}
	return t
}
