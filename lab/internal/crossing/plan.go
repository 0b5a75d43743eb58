package crossing

import (
	"slices"
	"time"

	"github.com/bcdir/bcdir/lab/internal/contender"
)

// Plan is a set of comparisons.
type Plan struct {
	Load
	Contenders []contender.Contender
	Densities  []int
	Retries    []bool
	Deadlines  []time.Duration // if empty, the defaults for each setting of Retries
	Repeats    int             // if zero, more where the paper gives figures
	Seed       uint64          // of the first repeat
}

// setting is a place where contenders meet.
type setting struct {
	retries bool
	density int
}

func (p Plan) settings() (settings []setting) {
	for _, retries := range p.Retries {
		for _, density := range p.Densities {
			settings = append(settings, setting{retries, density})
		}
	}
	return settings
}

func (p Plan) deadlines(s setting) []time.Duration {
	switch {
	case len(p.Deadlines) > 0:
		return p.Deadlines
	case s.retries:
		return []time.Duration{200 * time.Millisecond, 500 * time.Millisecond}
	}
	return []time.Duration{200 * time.Millisecond, 350 * time.Millisecond, 500 * time.Millisecond}
}

func (p Plan) repeats(s setting) int {
	if p.Repeats > 0 {
		return p.Repeats
	}
	repeats := 1
	if s.density == 600 || s.density == 1200 {
		repeats *= 2
	}
	if !s.retries {
		repeats *= 2
	}
	return repeats
}

// runsOf lists the repeats behind one figure. One run serves every deadline
// for a contender that sends the same whatever the deadline.
func (p Plan) runsOf(s setting, c contender.Contender, deadline time.Duration) (runs []Run) {
	if !c.UsesDeadline && !p.Drop {
		deadline = p.Period
	}
	for repeat := range p.repeats(s) {
		runs = append(runs, Run{p.Load, c.Name, s.density, s.retries, deadline, p.Seed + uint64(repeat)})
	}
	return runs
}

func (p Plan) runs() (runs []Run) {
	for _, s := range p.settings() {
		for _, c := range p.Contenders {
			var own []Run
			for _, deadline := range p.deadlines(s) {
				if next := p.runsOf(s, c, deadline); !slices.Contains(own, next[0]) {
					own = append(own, next...)
				}
			}
			runs = append(runs, own...)
		}
	}
	return runs
}
