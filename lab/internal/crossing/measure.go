package crossing

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/bcdir/bcdir/lab/internal/cli"
)

// Bench is where a plan is carried out.
type Bench struct {
	Cache string // folder for the ns-3 program and finished runs
	Fresh bool   // repeat runs that are already in Cache
	Jobs  int    // runs side by side
	Log   io.Writer
}

// Measure does those of p's runs that the cache lacks, and returns the figures.
func (b Bench) Measure(p Plan) ([]Record, error) {
	if err := missing(); err != nil {
		return nil, err
	}
	saved, err := openStore(b.Cache)
	if err != nil {
		return nil, fmt.Errorf("opening the cache: %w", err)
	}
	outcomes := map[Run]outcome{}
	var left []Run
	for _, r := range p.runs() {
		if o, ok := saved.load(r); ok && !b.Fresh {
			outcomes[r] = o
		} else {
			left = append(left, r)
		}
	}
	fmt.Fprintf(b.Log, "%d runs to do, and %d already in %s\n", len(left), len(outcomes), saved)
	var mu sync.Mutex
	err = b.perform(left, func(r Run, o outcome) error {
		mu.Lock()
		defer mu.Unlock()
		outcomes[r] = o
		return saved.save(r, o)
	})
	if err != nil {
		return nil, err
	}
	return p.records(outcomes), nil
}

func (b Bench) perform(runs []Run, finished func(Run, outcome) error) error {
	program, err := compile(b.Cache, b.Log)
	if err != nil {
		return err
	}
	progress := cli.NewProgress(b.Log, len(runs))
	defer progress.Close()
	group, ctx := errgroup.WithContext(context.Background())
	group.SetLimit(b.Jobs)
	traffics := map[Run]func() ([]vehicle, error){}
	for _, r := range runs {
		shared := Run{Density: r.Density, Seed: r.Seed}
		if traffics[shared] == nil {
			traffics[shared] = sync.OnceValues(func() ([]vehicle, error) { return drive(r.Density, r.Seed, r.span()) })
		}
		traffic := traffics[shared]
		group.Go(func() error {
			if ctx.Err() != nil {
				return nil
			}
			vehicles, err := traffic()
			if err != nil {
				return err
			}
			o, err := r.perform(program, vehicles)
			if err != nil {
				return fmt.Errorf("%v: %w", r, err)
			}
			defer progress.Step(r.String())
			return finished(r, o)
		})
	}
	return group.Wait()
}

func (r Run) perform(program string, vehicles []vehicle) (outcome, error) {
	s, err := startSimulator(program, len(vehicles)+1, r.Retries, r.Seed, false)
	if err != nil {
		return outcome{}, err
	}
	o, err := r.simulate(s, vehicles)
	return o, cmp.Or(s.close(), err)
}
