package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/bcdir/bcdir/lab/internal/cli"
	"github.com/bcdir/bcdir/lab/internal/experiment"
	"github.com/bcdir/bcdir/lab/internal/report"
)

var everyScheme = []string{"bcdir", "paper", "paper/bbr2", "fec-only", "dir-only", "stream/radio", "stream/reno", "flec", "hairpin", "kcp"}

// comparison is a run of `lab compare`.
type comparison struct {
	links            linkFlags
	method           methodFlags
	output           cli.Output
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
	flags.DurationSliceVar(&c.curve, "curve", nil, "other deadlines to measure, as in 120ms,200ms (default: five with --html, or else none)")
	flags.BoolVar(&c.noCurve, "no-curve", false, "measure no other deadlines for --html")
	flags.BoolVar(&c.first, "first", false, "also report the warm-up messages, separately")
	flags.BoolVar(&c.noRadio, "no-radio", false, "hide the radio's readings from the agent")
	flags.StringVar(&c.state, "state", "", "start each run from a copy of the agent's state `DIR`")
	flags.StringVar(&c.saveState, "save-state", "", "save what a single run learned, in a new `DIR`")
	flags.StringVar(&c.messages, "messages", "", "write a JSON line for each message to `FILE`")
	c.output.AddFlags(flags)
	if err := cli.Parse(flags, args); err != nil {
		return err
	}
	scenarios, linkErr := c.links.scenarios(flags, c.method.seed)
	contenders, methodErr := c.method.contenders(flags)
	if err := cmp.Or(linkErr, methodErr, c.check(len(scenarios)*len(contenders))); err != nil {
		return err
	}
	cells := c.method.cells(scenarios, contenders)
	for i := range cells {
		cells[i].NoRadio, cells[i].State, cells[i].SaveState = c.noRadio, c.state, c.saveState
	}
	results, err := c.measure(cells, stderr)
	if err != nil {
		return err
	}
	r := report.Report{Title: "Schemes compared", Command: cli.CommandLine("compare", args), Text: methodNote}
	for link := range slices.Chunk(results, len(contenders)) {
		r.Sections = append(r.Sections, c.section(link))
	}
	return errors.Join(cli.Write(c.output, stdout, c.records(results), r), c.writeMessages(results))
}

func (c *comparison) check(cells int) error {
	for _, deadline := range c.curve {
		if err := cli.Within("curve", deadline, time.Millisecond, time.Minute); err != nil {
			return err
		}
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
			return cli.Usage(errors.New("--save-state needs a single run: give one --link and one --scheme, and no --repeats"))
		}
		if err := os.Mkdir(c.saveState, 0o755); err != nil {
			return cli.Usage(fmt.Errorf("--save-state needs a new directory: %w", err))
		}
		if err := os.Remove(c.saveState); err != nil {
			return err
		}
	}
	return cmp.Or(c.output.Check(), cli.Writable("messages", c.messages))
}

// measure runs each cell, and again at each other deadline if that could change what it does.
func (c *comparison) measure(cells []experiment.Cell, stderr io.Writer) ([]result, error) {
	if err := c.method.tune(cells, stderr); err != nil {
		return nil, err
	}
	runs, curves := slices.Clone(cells), make([][]time.Duration, len(cells))
	for i, cell := range cells {
		var err error
		if curves[i], err = c.deadlines(cell.Scenario); err != nil {
			return nil, err
		}
		for _, deadline := range curves[i] {
			if needsRun(cell, deadline) {
				other := cell
				if other.Deadline, other.SaveState = deadline, ""; !other.Fixed {
					other.Interval = max(other.Interval, deadline+deadline/8)
				}
				runs = append(runs, other)
			}
		}
	}
	outcomes, err := c.method.measure(runs, stderr)
	if err != nil {
		return nil, err
	}
	results, others := make([]result, len(cells)), outcomes[len(cells):]
	for i := range results {
		results[i].Outcome = outcomes[i]
		for _, deadline := range curves[i] {
			var point experiment.Outcome
			if needsRun(cells[i], deadline) {
				point, others = others[0], others[1:]
			} else if point, err = outcomes[i].At(deadline); err != nil {
				return nil, err
			}
			results[i].curve = append(results[i].curve, point)
		}
	}
	return results, nil
}

// needsRun reports whether the cell's own delays cannot answer for another deadline.
func needsRun(cell experiment.Cell, deadline time.Duration) bool {
	return deadline != cell.Deadline && (cell.Contender.UsesDeadline || cell.Drop || deadline >= cell.Interval)
}

// deadlines returns those of the curve, in order, the scenario's own among them.
func (c *comparison) deadlines(s experiment.Scenario) ([]time.Duration, error) {
	curve := slices.Clone(c.curve)
	if len(curve) == 0 {
		if c.output.HTML == "" || c.noCurve {
			return nil, nil
		}
		floor, err := s.IdealDelay()
		if err != nil {
			return nil, err
		}
		slack := max(s.Deadline-floor, floor/4)
		for _, eighths := range []time.Duration{1, 3, 5, 11, 16} {
			curve = append(curve, (floor + slack*eighths/8).Round(time.Millisecond))
		}
	}
	curve = append(curve, s.Deadline)
	slices.Sort(curve)
	return slices.Compact(curve), nil
}
