package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/bcdir/bcdir/lab/internal/cli"
	"github.com/bcdir/bcdir/lab/internal/model"
	"github.com/bcdir/bcdir/lab/internal/report"
	"github.com/bcdir/bcdir/lab/internal/stats"
)

// modelFlags is an operating point, and how to sample it.
type modelFlags struct {
	channel                     model.Channel
	k, r, deficit, blocks       int
	symbol                      cli.Size
	rate                        cli.Rate
	rtt, softDeadline, deadline time.Duration
	margins, runs               int
	seed                        uint64
}

// marginRecord is a line of `lab model --json`.
type marginRecord struct {
	Margin       int            `json:"margin"`
	Round        float64        `json:"p_round"`
	RoundTrials  stats.Estimate `json:"p_round_monte_carlo"`
	Rounds       int            `json:"rounds"`
	Success      float64        `json:"p_success"`
	SuccessTrial stats.Estimate `json:"p_success_monte_carlo"`
	C1           bool           `json:"c1"`
	P0           float64        `json:"p0"`
	MaxMargin    *int           `json:"max_margin"`
	BestMargin   *int           `json:"best_margin"`
}

func runModel(args []string, stdout, _ io.Writer) error {
	f := modelFlags{symbol: 1200, rate: 10e6}
	var output cli.Output
	flags := cli.Flags("model", "The paper's analysis of one block, exact and by Monte Carlo. --html adds its three figures.\n"+
		"With --size or --link it is of a whole message: what share can be on time, and the cheapest redundancy that reaches --target.", stdout)
	flags.Float64Var(&f.channel.Alpha, "alpha", 0.03, "chance of going from good to bad, at each symbol")
	flags.Float64Var(&f.channel.Beta, "beta", 0.3, "chance of going from bad to good, at each symbol")
	flags.IntVar(&f.deficit, "deficit", 9, "symbols missing when repair begins")
	flags.IntVar(&f.k, "k", 84, "source symbols in the block")
	flags.IntVar(&f.r, "r", 0, "repair symbols sent with them")
	flags.IntVar(&f.blocks, "blocks", 1, "blocks that share the link")
	flags.Var(&f.symbol, "symbol", "size of a symbol")
	flags.Var(&f.rate, "rate", "rate of the link")
	flags.DurationVar(&f.rtt, "rtt", 100*time.Millisecond, "round-trip time")
	flags.DurationVar(&f.softDeadline, "soft-deadline", 0, "τ, which the cooldown adds to the round-trip time")
	flags.DurationVar(&f.deadline, "deadline", 450*time.Millisecond, "deadline of the block or message")
	flags.IntVar(&f.margins, "margins", 40, "largest margin shown")
	flags.IntVar(&f.runs, "runs", 5000, "Monte Carlo runs at each margin")
	flags.Uint64Var(&f.seed, "seed", 1, "seed of the Monte Carlo")
	cli.AddOutputFlags[marginRecord](flags, &output)
	var message messageFlags
	message.add(flags)
	if err := cli.Parse(flags, args); err != nil {
		return err
	}
	if err := f.check(); err != nil {
		return err
	}
	if slices.ContainsFunc(messageOnly, flags.Changed) {
		return message.run(f, flags, output, args, stdout)
	}
	if err := output.Check(nil); err != nil {
		return err
	}
	records := f.records()
	r := report.Report{
		Title: "The paper's analysis", Command: cli.CommandLine("model", args),
		Text: fmt.Sprintf("Lines are exact. Marks are from %d Monte Carlo runs, with 95%% intervals. Margin 0 is ARQ.", f.runs),
	}
	if output.HTML != "" || output.SVG != "" {
		r.Sections = append(r.Sections, f.figures())
	}
	r.Sections = append(r.Sections, f.section(records))
	return cli.Write(output, stdout, records, r)
}

func (f modelFlags) check() error {
	if f.channel == (model.Channel{}) {
		return cli.Usage(errors.New("--alpha and --beta are both 0, so the channel has no stationary state"))
	}
	return cmp.Or(
		cli.Within("alpha", f.channel.Alpha, 0, 1), cli.Within("beta", f.channel.Beta, 0, 1),
		cli.Within("deficit", f.deficit, 1, 2000), cli.Within("k", f.k, 1, 10_000), cli.Within("r", f.r, 0, 10_000),
		cli.Within("blocks", f.blocks, 1, 1000), cli.Within("symbol", f.symbol, 100, 65535), cli.Within("rate", f.rate, 1e4, 1e8),
		cli.Within("rtt", f.rtt, 0, time.Minute), cli.Within("soft-deadline", f.softDeadline, 0, time.Minute),
		cli.Within("deadline", f.deadline, time.Millisecond, 10*time.Second),
		cli.Within("margins", f.margins, 0, 2000), cli.Within("runs", f.runs, 1, 1_000_000),
	)
}

func (f modelFlags) block() model.Block {
	return model.Block{
		Channel: f.channel, K: f.k, R: f.r, Deficit: f.deficit, Cooldown: f.rtt + f.softDeadline, Deadline: f.deadline,
		Symbol: time.Duration(f.blocks) * time.Duration(8*f.symbol) * time.Second / time.Duration(f.rate),
	}
}

func (f modelFlags) records() (records []marginRecord) {
	b := f.block()
	common := marginRecord{P0: b.P0()}
	if b.MaxMargin() >= 0 {
		common.MaxMargin, common.BestMargin = new(b.MaxMargin()), new(b.BestMargin())
	}
	for i, m := range b.Margins(f.margins) {
		trials, r := b.Simulate(i, f.runs, rand.New(rand.NewPCG(f.seed, uint64(i)))), common
		r.Margin, r.Round, r.Rounds, r.Success, r.C1 = i, m.Round, m.Rounds, m.Success, m.C1
		r.RoundTrials, r.SuccessTrial = stats.Share(trials.Round, f.runs), stats.Share(trials.Success, f.runs)
		records = append(records, r)
	}
	return records
}

func (f modelFlags) section(records []marginRecord) report.Section {
	b := f.block()
	verdict := "No repair round fits before the deadline."
	if first := records[0]; first.MaxMargin != nil {
		verdict = fmt.Sprintf("The largest margin is %d, and the best %d.", *first.MaxMargin, *first.BestMargin)
	}
	table := report.Table{Head: []string{"Margin", "p(ΔR)", "Monte Carlo", "V(ΔR)", "P(T; ΔR)", "Monte Carlo", "C1"}}
	for _, r := range records {
		table.Rows = append(table.Rows, []string{
			fmt.Sprint(r.Margin), fmt.Sprintf("%.6f", r.Round), r.RoundTrials.Text(4), fmt.Sprint(r.Rounds),
			fmt.Sprintf("%.6f", r.Success), r.SuccessTrial.Text(4), map[bool]string{true: "holds", false: "no"}[r.C1],
		})
	}
	return report.Section{
		Title: fmt.Sprintf("α %g, β %g, deficit %d, deadline %v", b.Alpha, b.Beta, b.Deficit, b.Deadline),
		Text: fmt.Sprintf("K %d, R %d, Δ %v, cooldown %v, loss %.1f%%, p0 %.6f. %s",
			b.K, b.R, b.Symbol, b.Cooldown, 100*b.Loss(), b.P0(), verdict),
		Tables: []report.Table{table},
	}
}
