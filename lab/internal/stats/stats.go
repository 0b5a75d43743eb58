// Package stats turns samples into estimates with 95% confidence intervals.
package stats

import (
	"encoding/json"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"
)

const z = 1.959964 // the normal distribution's 97.5% point

// Estimate is a value and its 95% confidence interval. A part that the samples
// cannot tell is NaN or infinite, and is null in JSON.
type Estimate struct{ Value, Low, High float64 }

// Unknown is the estimate from no samples.
func Unknown() Estimate { return Estimate{math.NaN(), math.NaN(), math.NaN()} }

// Finite reports whether x is neither NaN nor infinite.
func Finite(x float64) bool { return !math.IsNaN(x) && !math.IsInf(x, 0) }

// Share estimates a probability, with Wilson's interval.
func Share(hits, trials int) Estimate {
	if trials == 0 {
		return Unknown()
	}
	n := float64(trials)
	p := float64(hits) / n
	centre := (p + z*z/(2*n)) / (1 + z*z/n)
	half := z * math.Sqrt(p*(1-p)/n+z*z/(4*n*n)) / (1 + z*z/n)
	return Estimate{p, min(max(centre-half, 0), p), max(min(centre+half, 1), p)}
}

// Mean estimates a mean, with Student's interval.
func Mean(samples []float64) Estimate {
	return Ratio(samples, slices.Repeat([]float64{1}, len(samples)))
}

// Ratio estimates Σ above / Σ below from pairs, by the delta method.
func Ratio(above, below []float64) Estimate {
	e := Unknown()
	if len(above) == 0 || stat.Mean(below, nil) == 0 {
		return e
	}
	scale := stat.Mean(below, nil)
	if e.Value = stat.Mean(above, nil) / scale; len(above) == 1 {
		return e
	}
	var squares float64
	for i := range above {
		residual := above[i] - e.Value*below[i]
		squares += residual * residual
	}
	n := float64(len(above))
	half := distuv.StudentsT{Sigma: 1, Nu: n - 1}.Quantile(0.975) * math.Sqrt(squares/(n-1)/n) / scale
	e.Low, e.High = e.Value-half, e.Value+half
	return e
}

// Quantile estimates a quantile (0.95 for p95), with an interval between order
// statistics. Give +Inf for the delay of a message that never arrived.
func Quantile(samples []float64, q float64) Estimate {
	sorted := slices.Sorted(slices.Values(samples))
	n := float64(len(sorted))
	ranked := func(rank float64) float64 {
		if rank < 1 || rank > n {
			return math.NaN()
		}
		return sorted[int(rank)-1]
	}
	half := z * math.Sqrt(n*q*(1-q))
	return Estimate{ranked(math.Ceil(n*q - 1e-9)), ranked(math.Floor(n*q - half)), ranked(math.Ceil(n*q + half))}
}

// Plus returns e moved by x.
func (e Estimate) Plus(x float64) Estimate { return Estimate{e.Value + x, e.Low + x, e.High + x} }

// Times returns e scaled by a positive factor.
func (e Estimate) Times(x float64) Estimate { return Estimate{e.Value * x, e.Low * x, e.High * x} }

// Text writes e as in "98.2 (96.6–99.1)".
func (e Estimate) Text(decimals int) string {
	if !Finite(e.Value) {
		return "–"
	}
	part := func(x float64) string {
		if !Finite(x) {
			return "?"
		}
		return fmt.Sprintf("%.*f", decimals, x)
	}
	return fmt.Sprintf("%s (%s–%s)", part(e.Value), part(e.Low), part(e.High))
}

type estimateJSON struct {
	Value *float64 `json:"value"`
	Low   *float64 `json:"low"`
	High  *float64 `json:"high"`
}

// MarshalJSON writes value, low and high, to six decimals.
func (e Estimate) MarshalJSON() ([]byte, error) {
	return json.Marshal(estimateJSON{OrNull(e.Value), OrNull(e.Low), OrNull(e.High)})
}

// UnmarshalJSON reads null as NaN.
func (e *Estimate) UnmarshalJSON(data []byte) error {
	*e = Unknown()
	return json.Unmarshal(data, &estimateJSON{&e.Value, &e.Low, &e.High})
}

// OrNull returns x to six decimals, or nil if it is not finite.
func OrNull(x float64) *float64 {
	if !Finite(x) {
		return nil
	}
	return new(math.Round(x*1e6) / 1e6)
}
