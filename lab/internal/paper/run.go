package paper

import (
	"context"
	"fmt"
	"io"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/bcdir/bcdir/lab/internal/cli"
)

// Plan is how much to run. Urban, Small and Large are for the crossing, and the two sizes on stable links.
type Plan struct {
	Urban, Small, Large Effort
	Runs                int // of the Monte Carlo, at each point
	Seed                uint64
	Jobs                int
}

// Effort counts the vehicles for the test and for training, and the transfers that each makes.
type Effort struct{ Test, Training, Repeats int }

// Full is the plan whose figures the docs give. Its fleet is three times the authors'.
func Full() Plan {
	return Plan{Urban: Effort{3 * fleetSize, 400, 10}, Small: Effort{20, 150, 10}, Large: Effort{10, 50, 10}, Runs: 5000}
}

// Quick makes every figure, from too few transfers to judge by.
func Quick() Plan {
	return Plan{Urban: Effort{12, 10, 3}, Small: Effort{5, 5, 2}, Large: Effort{5, 2, 1}, Runs: 500}
}

// Evaluation is what a Plan measured.
type Evaluation struct {
	urban, small, large *study
	analysis            analysis
}

var urbanDeadlines = []time.Duration{200 * ms, 300 * ms, 400 * ms, 500 * ms}

// Run must be called outside virtual time.
func (p Plan) Run(progress io.Writer) (*Evaluation, error) {
	e := &Evaluation{
		urban: &study{
			name: "crossing", size: smallSize, deadlines: urbanDeadlines, entrants: entrants, repeats: p.Urban.Repeats,
			test: fleet(p.Urban.Test, FittedBeta, p.Seed, forTest), training: fleet(p.Urban.Training, FittedBeta, p.Seed, forTraining),
		},
		small: p.stable("stable, 128 KiB", smallSize, 500*ms, p.Small),
		large: p.stable("stable, 1 MiB", largeSize, 2*time.Second, p.Large),
	}
	if err := p.measure(progress, e.urban, e.small, e.large); err != nil {
		return nil, err
	}
	e.analysis = analyse(p.Runs, p.Seed)
	return e, nil
}

func (p Plan) stable(name string, size int, deadline time.Duration, effort Effort) *study {
	links := stableLinks(effort.Test+effort.Training, p.Seed)
	isAblation := func(e entrant) bool { return e.scheme == fecOnly || e.scheme == dirOnly }
	return &study{
		name: name, size: size, deadlines: []time.Duration{deadline}, entrants: slices.Insert(slices.DeleteFunc(slices.Clone(entrants), isAblation), 2, entrant{cheapest, authors}),
		test: links[:effort.Test], training: links[effort.Test:], repeats: effort.Repeats,
	}
}

// measure trains every bandit, and then tests every row. A step of its progress is one vehicle.
func (p Plan) measure(w io.Writer, studies ...*study) error {
	var training, tests []func() error
	var progress *cli.Progress
	steps := 0
	for _, s := range studies {
		s.addRows()
		s.resample(p.Seed)
		for _, r := range s.rows {
			name := fmt.Sprintf("%s on %s (%s)", r.scheme, r.controller, s.name)
			if steps += len(s.test) + len(s.trainingOf(r)); r.isBandit() || r.scheme == agentPaper {
				training = append(training, func() error { return s.train(r, p.Seed, func() { progress.Step("training " + name) }) })
			}
			for i := range s.test {
				tests = append(tests, func() error {
					defer progress.Step(name)
					return s.measure(r, i)
				})
			}
		}
	}
	progress = cli.NewProgress(w, steps)
	defer progress.Close()
	if err := p.sideBySide(training); err != nil {
		return err
	}
	return p.sideBySide(tests)
}

func (p Plan) sideBySide(jobs []func() error) error {
	group, ctx := errgroup.WithContext(context.Background())
	group.SetLimit(p.Jobs)
	for i := 0; i < len(jobs) && ctx.Err() == nil; i++ {
		group.Go(jobs[i])
	}
	return group.Wait()
}
