package crossing

import (
	"io"
	"testing"
	"time"
)

// The share varies widely from one traffic to the next, so four repeats that fall
// short are pooled with the rest of the paper's thirty before they are judged.
func TestNineInTenAreOnTimeAtTheBusiest(t *testing.T) {
	needSimulators(t)
	bench, p := Bench{Cache: t.TempDir(), Jobs: 2, Log: io.Discard}, smallPlan(t)
	p.Contenders, p.Densities, p.Deadlines = p.Contenders[:1], []int{1200}, []time.Duration{500 * time.Millisecond}
	p.Measured, p.Seed = 6*time.Second, 1
	for _, p.Repeats = range []int{4, 30} {
		records, err := bench.Measure(p)
		if err != nil {
			t.Fatal(err)
		}
		r := records[0]
		if t.Logf("%s: %.1f%% of %d on time", r.Scheme, 100*r.OnTime.Value, r.Objects); r.OnTime.Value >= 0.9 {
			return
		}
	}
	t.Error("the target is 90% on time, at 1,200 vehicles an hour and 500 ms")
}
