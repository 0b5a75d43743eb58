package experiment

import (
	"math"
	"slices"
	"time"

	"github.com/bcdir/bcdir/lab/internal/contender"
	"github.com/bcdir/bcdir/lab/internal/stats"
)

// Summary is what a set of messages achieved. Shares run from 0 to 1.
type Summary struct {
	Messages  int            `json:"messages"`
	Delivered int            `json:"delivered"`
	OnTime    stats.Estimate `json:"on_time"`
	Bound     stats.Estimate `json:"bound"`
	// Overhead is all UDP payload, both ways, over the bytes of the objects that
	// arrived, minus one. OverheadOffered is over those of all objects.
	Overhead        stats.Estimate `json:"overhead"`
	OverheadOffered stats.Estimate `json:"overhead_offered"`
	DelayP50        stats.Estimate `json:"delay_p50_ms"`
	DelayP95        stats.Estimate `json:"delay_p95_ms"`
	Rounds          stats.Estimate `json:"recovery_rounds"`
	// OfBound is the messages on time over those that the bound allows, or nil if it allows none.
	OfBound *float64 `json:"share_of_bound"`
	Busy    int      `json:"busy"`
	Shed    int      `json:"shed"`
	// ToldP50 and ToldP95 run from the hand-over of a message that was shed until its caller knew.
	ToldP50 stats.Estimate `json:"shed_told_p50_ms"`
	ToldP95 stats.Estimate `json:"shed_told_p95_ms"`
}

// Summarize judges samples of objects of this size.
func Summarize(samples []Sample, size int, deadline time.Duration) Summary {
	s := Summary{Messages: len(samples)}
	var onTime, possible int
	var air, delivered, rounds, told []float64
	for _, m := range samples {
		air, delivered = append(air, float64(m.Bytes)/float64(size)), append(delivered, 0)
		if m.Arrived {
			s.Delivered++
			delivered[len(delivered)-1] = 1
		}
		if m.Arrived && m.Delay <= deadline {
			onTime++
		}
		if m.Possible {
			possible++
		}
		if m.Shed {
			told = append(told, Milliseconds(m.Told))
		}
		if m.Busy {
			s.Busy++
		}
		if m.Rounds != contender.Uncounted {
			rounds = append(rounds, float64(m.Rounds))
		}
	}
	s.OnTime, s.Bound = stats.Share(onTime, len(samples)), stats.Share(possible, len(samples))
	s.Overhead, s.OverheadOffered = stats.Ratio(air, delivered).Plus(-1), stats.Mean(air).Plus(-1)
	s.DelayP50, s.DelayP95 = stats.Quantile(Delays(samples), 0.5), stats.Quantile(Delays(samples), 0.95)
	s.OfBound = stats.OrNull(float64(onTime) / float64(possible))
	s.Shed, s.ToldP50, s.ToldP95 = len(told), stats.Quantile(told, 0.5), stats.Quantile(told, 0.95)
	s.Rounds = stats.Mean(rounds)
	s.Overhead.Low, s.Rounds.Low = max(s.Overhead.Low, 0), max(s.Rounds.Low, 0)
	return s
}

// Total is the traffic of all samples.
func Total(samples []Sample) (t Traffic) {
	for _, m := range samples {
		t = t.Plus(m.Traffic)
	}
	return t
}

// Delays are in milliseconds, and infinite for a message that never arrived.
func Delays(samples []Sample) []float64 {
	delays := make([]float64, len(samples))
	for i, m := range samples {
		if delays[i] = math.Inf(1); m.Arrived {
			delays[i] = Milliseconds(m.Delay)
		}
	}
	return delays
}

// Milliseconds returns d in milliseconds.
func Milliseconds(d time.Duration) float64 { return float64(d) / float64(ms) }

// At returns the outcome as it would be with another deadline. That is sound only
// if the contender does not use the deadline, and delivered late.
func (o Outcome) At(deadline time.Duration) (Outcome, error) {
	ran := o.Cell
	o.Deadline, o.First, o.Counted = deadline, nil, slices.Clone(o.Counted)
	for i := range o.Repeats {
		bound, err := ran.repetition(i).ideal()
		if err != nil {
			return o, err
		}
		bound.schedule(o.Counted[i*o.Count:][:o.Count], deadline)
	}
	return o, nil
}
