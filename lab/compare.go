package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/internal/cmdline"
	"github.com/bcdir/bcdir/lab/internal/cli"
	"github.com/bcdir/bcdir/lab/internal/contender"
	"github.com/bcdir/bcdir/lab/internal/experiment"
	"github.com/bcdir/bcdir/lab/internal/report"
)

var everyScheme = []string{"bcdir", "paper", "paper/bbr2", "fec-only", "dir-only", "stream/radio", "stream/reno", "flec", "hairpin", "kcp"}

// comparison is a run of `lab compare`.
type comparison struct {
	links            linkFlags
	method           methodFlags
	output           cli.Output
	bulk             cli.Size
	processes        processFlags
	loads            []float64
	curve            []time.Duration
	noCurve          bool
	first, noRadio   bool
	state, saveState string
	messages         string
}

// result is a contender's outcome at the scenario's deadline, and along the curve.
type result struct {
	experiment.Outcome
	curve []experiment.Outcome
}

func runCompare(args []string, stdout, stderr io.Writer) error {
	c := comparison{method: methodFlags{usualCount: 500}}
	flags := cli.Flags("compare", "Runs schemes on emulated links, in virtual time. A link's flags also change a named link.", stdout)
	c.links.add(flags)
	c.method.add(flags, everyScheme)
	flags.Float64SliceVar(&c.loads, "load", nil, "offer these multiples of what the link carries, as in 0.9,1.4,10; implies --late drop")
	flags.Var(&c.bulk, "bulk", "measure Mbit/s for one object of this size, with no deadline")
	flags.Lookup("bulk").DefValue = ""
	flags.DurationSliceVar(&c.curve, "curve", nil, "other deadlines to measure, as in 120ms,200ms (default: five with --html, or else none)")
	flags.BoolVar(&c.noCurve, "no-curve", false, "measure no other deadlines for --html")
	flags.BoolVar(&c.first, "first", false, "also report the warm-up messages, separately")
	flags.BoolVar(&c.noRadio, "no-radio", false, "hide the radio's readings from the agent")
	flags.StringVar(&c.state, "state", "", "start each run from a copy of the agent's state `DIR`")
	flags.StringVar(&c.saveState, "save-state", "", "save what a single run learned, in a new `DIR`")
	flags.StringVar(&c.messages, "messages", "", "write a JSON line for each message to `FILE`")
	c.processes.add(flags)
	cli.AddOutputFlags[resultRecord](flags, &c.output)
	if err := cli.Parse(flags, args); err != nil {
		return err
	}
	if err := c.processes.apply(&c.method, flags); err != nil {
		return err
	}
	if hasSecond(flags) {
		c.method.onTwoPaths(flags)
	}
	if c.bulk > 0 {
		return c.runBulk(flags, args, stdout, stderr)
	}
	scenarios, linkErr := c.scenarios(flags)
	contenders, methodErr := c.method.contenders(flags)
	loadErr := c.checkLoads(flags)
	if err := cmp.Or(linkErr, methodErr, loadErr); err != nil {
		return err
	}
	cells := c.method.cells(scenarios, contenders)
	if err := c.check(len(cells) * max(len(c.loads), 1)); err != nil {
		return err
	}
	if (c.state != "" || c.saveState != "") && !slices.ContainsFunc(contenders, contender.Contender.IsAgent) {
		return cli.Usage(errors.New("--state and --save-state are for the agent's schemes, and only rivals were named"))
	}
	cells, err := c.atEachLoad(cells, flags)
	if err != nil {
		return err
	}
	for i := range cells {
		cells[i].NoRadio, cells[i].State, cells[i].SaveState = c.noRadio, c.state, c.saveState
	}
	results, err := c.measure(cells, stderr)
	if err != nil {
		return err
	}
	r := report.Report{Title: "Schemes compared", Command: cli.CommandLine("compare", args), Text: c.processes.note(methodNote)}
	for link := range slices.Chunk(results, len(results)/len(scenarios)) {
		r.Sections = append(r.Sections, c.section(link))
	}
	return errors.Join(c.writeMessages(results), cli.Write(c.output, stdout, c.records(results), r))
}

func (c *comparison) scenarios(flags *pflag.FlagSet) ([]experiment.Scenario, error) {
	scenarios, err := c.links.scenarios(flags, c.method.seed)
	for i := range scenarios {
		s := &scenarios[i]
		if s.Profile.MarkAbove = c.processes.markAbove; s.Pair != nil {
			s.Pair.Second.MarkAbove = c.processes.markAbove
		}
	}
	return scenarios, err
}

func (c *comparison) check(cells int) error {
	for _, deadline := range c.curve {
		if err := cli.Within("curve", deadline, time.Millisecond, time.Minute); err != nil {
			return err
		}
	}
	if c.noCurve && len(c.curve) > 0 {
		return cli.Usage(errors.New("--curve asks for other deadlines, and --no-curve for none: give one of them"))
	}
	if c.first && c.method.warm == 0 {
		return cli.Usage(errors.New("--first reports the warm-up, but --warm is 0"))
	}
	if c.state != "" {
		if entries, err := os.ReadDir(c.state); err != nil {
			return cli.Usage(fmt.Errorf("--state: %w", err))
		} else if len(entries) == 0 {
			return cli.Usage(fmt.Errorf("--state: %s is empty", c.state))
		}
	}
	if c.saveState != "" {
		if cells*c.method.repeats > 1 {
			return cli.Usage(errors.New("--save-state needs a single run: give one --link, one --scheme, at most one --load, one --use with two links, and no --repeats"))
		}
		if err := os.Mkdir(c.saveState, 0o755); err != nil {
			return cli.Usage(fmt.Errorf("--save-state needs a new directory: %w", err))
		}
		if err := os.Remove(c.saveState); err != nil {
			return err
		}
	}
	return c.output.Check(c.links.files(),
		cmdline.Output{Role: "--messages", Path: c.messages, Own: cli.AreLines[messageRecord]},
		cmdline.Output{Role: "--save-state", Path: c.saveState, Own: func(string) bool { return false }})
}

// measure runs each cell, and again at each other deadline if that could change what it does.
func (c *comparison) measure(cells []experiment.Cell, stderr io.Writer) ([]result, error) {
	groups := make([][]experiment.Cell, len(cells))
	for i, cell := range cells {
		var err error
		if groups[i], err = c.atEachDeadline(cell); err != nil {
			return nil, err
		}
	}
	if err := c.method.tune(groups, stderr); err != nil {
		return nil, err
	}
	var runs []experiment.Cell
	for _, group := range groups {
		for i, cell := range group {
			if i == 0 || !answers(group[0], cell) {
				runs = append(runs, cell)
			}
		}
	}
	outcomes, err := c.method.measure(runs, stderr)
	if err != nil {
		return nil, err
	}
	results := make([]result, len(groups))
	for i, group := range groups {
		r := &results[i]
		r.Outcome, outcomes = outcomes[0], outcomes[1:]
		for _, cell := range group[1:] {
			var point experiment.Outcome
			if !answers(group[0], cell) {
				point, outcomes = outcomes[0], outcomes[1:]
			} else if point, err = r.At(cell.Deadline); err != nil {
				return nil, err
			}
			r.curve = append(r.curve, point)
		}
		if len(r.curve) > 0 {
			r.curve = append(r.curve, r.Outcome)
			slices.SortFunc(r.curve, func(a, b experiment.Outcome) int { return cmp.Compare(a.Deadline, b.Deadline) })
		}
	}
	return results, nil
}

// answers reports whether the delays of one cell serve for another that has a different deadline.
func answers(cell, other experiment.Cell) bool {
	return !cell.Contender.UsesDeadline && !cell.Drop && cell.Contender.Name == other.Contender.Name && cell.Interval == other.Interval
}

// atEachDeadline returns the cell, and then a copy for each other deadline of the curve.
func (c *comparison) atEachDeadline(cell experiment.Cell) ([]experiment.Cell, error) {
	curve := slices.Clone(c.curve)
	if len(curve) == 0 && c.output.HTML != "" && !c.noCurve && len(c.loads) < 2 {
		floor, err := cell.IdealDelay()
		if err != nil {
			return nil, err
		}
		slack := max(cell.Deadline-floor, floor/4)
		for _, share := range []float64{0.125, 0.375, 0.625, 1.375, 2} {
			curve = append(curve, (floor + time.Duration(share*float64(slack))).Round(time.Millisecond))
		}
	}
	group := []experiment.Cell{cell}
	for _, deadline := range curve {
		if slices.ContainsFunc(group, func(c experiment.Cell) bool { return c.Deadline == deadline }) {
			continue
		}
		other := cell
		if other.Deadline, other.SaveState = deadline, ""; !other.Fixed && other.Interval <= deadline {
			other.Interval = deadline + deadline/8
		}
		group = append(group, other)
	}
	return group, nil
}
