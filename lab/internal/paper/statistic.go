package paper

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/bcdir/bcdir/lab/internal/stats"
)

// statistic is a figure of a study, in which each vehicle counts as often as its weight says.
type statistic func(weights []float64) float64

func (a statistic) minus(b statistic) statistic {
	return func(w []float64) float64 { return a(w) - b(w) }
}

func (a statistic) over(b statistic) statistic {
	return func(w []float64) float64 { return a(w) / b(w) }
}

// resample draws the fleets of the bootstrap. A vehicle's transfers are alike, so whole vehicles are drawn.
func (s *study) resample(seed uint64) {
	random := rand.New(rand.NewPCG(seed, forBootstrap))
	s.resamples = make([][]float64, 400)
	for i := range s.resamples {
		s.resamples[i] = make([]float64, len(s.test))
		for range s.test {
			s.resamples[i][random.IntN(len(s.test))]++
		}
	}
}

// estimate adds the bootstrap's 95% interval. All schemes meet the same vehicles, so a difference is paired.
func (s *study) estimate(f statistic) stats.Estimate {
	var values []float64
	for _, weights := range s.resamples {
		if value := f(weights); stats.Finite(value) {
			values = append(values, value)
		}
	}
	value := f(slices.Repeat([]float64{1}, len(s.test)))
	if len(values) == 0 || !stats.Finite(value) {
		return stats.Unknown()
	}
	slices.Sort(values)
	tail := len(values) / 40
	return stats.Estimate{Value: value, Low: min(values[tail], value), High: max(values[len(values)-1-tail], value)}
}

// group is an entrant on those of a study's vehicles whose α is in a range.
type group struct {
	*study
	entrant
	low, high float64
}

func (s *study) at(e entrant, d density) group { return group{s, e, d.low, d.high} }

// sample is a measure of one transfer.
type sample struct {
	vehicle int
	value   float64
}

// samples leaves out the transfers whose measure is NaN.
func (g group) samples(deadline time.Duration, measure func(outcome) float64) (samples []sample) {
	for i, outcomes := range g.row(g.entrant, deadline).outcomes {
		for _, o := range outcomes {
			if alpha, value := g.test[i].Alpha, measure(o); alpha >= g.low && alpha <= g.high && !math.IsNaN(value) {
				samples = append(samples, sample{i, value})
			}
		}
	}
	return samples
}

// ofArrived takes only the transfers that ended within the time limit, as the authors' figure of delay does.
func (g group) ofArrived(measure func(outcome) float64) []sample {
	return g.samples(g.longest(), func(o outcome) float64 {
		if !o.arrived {
			return math.NaN()
		}
		return measure(o)
	})
}

// onTime is in per cent.
func (g group) onTime(deadline time.Duration) statistic {
	return mean(g.samples(min(deadline, g.longest()), func(o outcome) float64 {
		if o.within(deadline) {
			return 100
		}
		return 0
	}))
}

// overhead is a quantile, in per cent.
func (g group) overhead(q float64) statistic {
	return quantile(g.ofArrived(func(o outcome) float64 { return 100 * o.overhead }), q)
}

// tailDelay is the 95th percentile, in ms.
func (g group) tailDelay() statistic {
	return quantile(g.ofArrived(func(o outcome) float64 { return float64(o.delay) / float64(ms) }), 0.95)
}

func (g group) rounds() statistic {
	return mean(g.ofArrived(func(o outcome) float64 { return float64(o.rounds) }))
}

func mean(samples []sample) statistic {
	return func(weights []float64) float64 {
		var sum, count float64
		for _, s := range samples {
			sum, count = sum+weights[s.vehicle]*s.value, count+weights[s.vehicle]
		}
		return sum / count
	}
}

func quantile(samples []sample, q float64) statistic {
	slices.SortFunc(samples, func(a, b sample) int { return cmp.Compare(a.value, b.value) })
	return func(weights []float64) float64 {
		var count, below float64
		for _, s := range samples {
			count += weights[s.vehicle]
		}
		for _, s := range samples {
			if below += weights[s.vehicle]; below > 0 && below >= q*count {
				return s.value
			}
		}
		return math.NaN()
	}
}
