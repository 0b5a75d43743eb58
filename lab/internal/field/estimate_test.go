package field

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/bcdir/bcdir/lab/internal/triallog"
)

// Wilson's intervals for 56/70 and 48/80, added in quadrature, give 0.0524 to 0.3339.
func TestADifferenceIsNoNarrowerThanNewcombes(t *testing.T) {
	d := shareDifference(ratio{value: 0.8, above: 56, below: 70}, ratio{value: 0.6, above: 48, below: 80})
	if math.Abs(d.Low-0.0524) > 1e-4 || math.Abs(d.High-0.3339) > 1e-4 {
		t.Errorf("%+v", d)
	}
}

// The road is good or bad for about 20 messages at a time. Where it is bad, one
// scheme meets 80% of its deadlines and the other 20%.
func TestIntervalsCoverTheTruthOnABurstyRoad(t *testing.T) {
	const runs = 200
	rng := rand.New(rand.NewPCG(1, 2))
	var share, difference, naive float64
	for range runs {
		trial, bad := new(triallog.Trial), rng.IntN(2) == 0
		for i := range 2000 {
			bad = bad != (rng.Float64() < 0.05)
			trial.Messages = append(trial.Messages, &triallog.Message{Scheme: "ab"[i%2:][:1], OnTime: !bad || rng.Float64() < []float64{0.8, 0.2}[i%2]})
		}
		s, err := New([]*triallog.Trial{trial})
		if err != nil {
			t.Fatal(err)
		}
		results, differences := compare(s.tasks[0])
		b, d, w := results[1].OnTime, differences[0].OnTime, s.tasks[0][1].ratio(onTime).wilson()
		share += indicator(b.Low < 0.6 && 0.6 < b.High) / runs
		naive += indicator(w.Low < 0.6 && 0.6 < w.High) / runs
		difference += indicator(d.Low < 0.3 && 0.3 < d.High) / runs
	}
	if share < 0.9 || difference < 0.9 || share > 0.99 || difference > 0.99 || naive > 0.7 {
		t.Errorf("the truth was covered for %.2f of shares and %.2f of differences, and %.2f by Wilson's alone", share, difference, naive)
	}
}
