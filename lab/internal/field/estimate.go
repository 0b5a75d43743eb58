package field

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/bcdir/bcdir/lab/internal/stats"
	"github.com/bcdir/bcdir/lab/internal/triallog"
)

// Neighbouring messages meet the same road, so they are not independent. Each
// trial is cut into blocks of time, and the blocks are the samples (the
// cluster-robust delta method). Schemes that alternate share their blocks, so
// the road cancels out of their difference.

// ratio is Σ above / Σ below over a group's messages.
type ratio struct {
	value        float64
	above, below float64
	errors       map[int32]float64 // each block's part in the value's error
}

func (g *group) ratio(of func(*triallog.Message) (above, below float64)) ratio {
	r := ratio{errors: map[int32]float64{}}
	for _, m := range g.messages {
		above, below := of(m)
		r.above, r.below = r.above+above, r.below+below
	}
	if r.below == 0 {
		return ratio{value: math.NaN()}
	}
	r.value = r.above / r.below
	for i, m := range g.messages {
		above, below := of(m)
		r.errors[g.blocks[i]] += (above - r.value*below) / r.below
	}
	return r
}

// minus estimates r − other. With the zero ratio it estimates r.
func (r ratio) minus(other ratio) stats.Estimate {
	e := stats.Unknown()
	e.Value = r.value - other.value
	var squares, n float64
	for block, part := range r.errors {
		part -= other.errors[block]
		squares, n = squares+part*part, n+1
	}
	for block, part := range other.errors {
		if _, shared := r.errors[block]; !shared {
			squares, n = squares+part*part, n+1
		}
	}
	if len(r.errors) > 1 && len(other.errors) != 1 {
		half := distuv.StudentsT{Sigma: 1, Nu: n - 1}.Quantile(0.975) * math.Sqrt(squares*n/(n-1))
		e.Low, e.High = e.Value-half, e.Value+half
	}
	return e
}

func (r ratio) wilson() stats.Estimate { return stats.Share(int(r.above), int(r.below)) }

// atLeast widens an interval for independent messages to that from the blocks.
// The blocks alone would claim certainty where no message missed.
func atLeast(independent, blocks stats.Estimate, low, high float64) stats.Estimate {
	if stats.Finite(blocks.Low) {
		independent.Low, independent.High = max(min(independent.Low, blocks.Low), low), min(max(independent.High, blocks.High), high)
	}
	return independent
}

// shareDifference is no narrower than Newcombe's interval.
func shareDifference(a, b ratio) stats.Estimate {
	x, y := a.wilson(), b.wilson()
	d := x.Value - y.Value
	newcombe := stats.Estimate{Value: d, Low: d - math.Hypot(x.Value-x.Low, y.High-y.Value), High: d + math.Hypot(x.High-x.Value, y.Value-y.Low)}
	return atLeast(newcombe, a.minus(b), -1, 1)
}

func onTime(m *triallog.Message) (above, below float64) { return indicator(m.OnTime), 1 }

func meanDelay(m *triallog.Message) (above, below float64) {
	if !m.Delay.Known() {
		return 0, 0
	}
	return float64(m.Delay), 1
}

// air is all bytes on the air, over those of the objects that arrived.
func air(m *triallog.Message) (above, below float64) {
	if !m.AirBytes.Known() {
		return 0, 0
	}
	return float64(m.AirBytes), float64(m.Bytes) * indicator(m.Delay.Known())
}

// Result is a line of lab report's JSON: one scheme's outcome, or a difference.
type Result struct {
	Kind       string   `json:"kind"` // result or difference
	Scheme     string   `json:"scheme"`
	Minus      string   `json:"minus,omitempty"`
	Direction  string   `json:"direction"`
	Bytes      float64  `json:"bytes"`
	DeadlineMS *float64 `json:"deadline_ms"`
	Late       string   `json:"late"`
	Messages   int      `json:"messages"`

	OnTime    stats.Estimate `json:"on_time"`
	Overhead  stats.Estimate `json:"overhead"`
	DelayMean stats.Estimate `json:"delay_mean_ms"`
	DelayP50  *float64       `json:"delay_p50_ms,omitempty"`
	DelayP95  *float64       `json:"delay_p95_ms,omitempty"`
	// SameRoad says that a difference's two schemes alternated in the same trials.
	SameRoad *bool `json:"same_road,omitempty"`
}

// compare returns each scheme's result, best first, and then each pair's difference.
func compare(groups []*group) (results, differences []Result) {
	type measured struct {
		*group
		onTime, air, delay ratio
	}
	all := make([]measured, len(groups))
	for i, g := range groups {
		all[i] = measured{g, g.ratio(onTime), g.ratio(air), g.ratio(meanDelay)}
	}
	slices.SortStableFunc(all, func(a, b measured) int { return cmp.Compare(b.onTime.value, a.onTime.value) })
	for i, a := range all {
		base := Result{Scheme: a.scheme, Direction: a.direction, Bytes: a.bytes, Late: a.late, Messages: len(a.messages)}
		if a.deadlineMS > 0 {
			base.DeadlineMS = &a.deadlineMS
		}
		r, delays := base, a.sorted(delayOf)
		r.Kind, r.OnTime = "result", atLeast(a.onTime.wilson(), a.onTime.minus(ratio{}), 0, 1)
		r.Overhead, r.DelayMean = a.air.minus(ratio{}).Plus(-1), a.delay.minus(ratio{})
		r.DelayP50, r.DelayP95 = ranked(delays, 0.5, r.Messages), ranked(delays, 0.95, r.Messages)
		results = append(results, r)
		for _, b := range all[i+1:] {
			d := base
			d.Kind, d.Minus, d.SameRoad = "difference", b.scheme, new(slices.Equal(a.trials, b.trials))
			d.Messages += len(b.messages)
			d.OnTime, d.Overhead, d.DelayMean = shareDifference(a.onTime, b.onTime), a.air.minus(b.air), a.delay.minus(b.delay)
			differences = append(differences, d)
		}
	}
	return results, differences
}

// ranked is a quantile of n values, of which those beyond sorted are infinite and give nil.
func ranked(sorted []float64, q float64, n int) *float64 {
	if rank := max(int(math.Ceil(q*float64(n)-1e-9)), 1); rank <= len(sorted) {
		return &sorted[rank-1]
	}
	return nil
}
