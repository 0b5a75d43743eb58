package admit

import (
	"cmp"
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

const ms = time.Millisecond

// steady carries 1,000 bytes a millisecond, with no loss and no delay.
var steady = Link{SymbolSize: 1000, Interval: ms, Burst: 1}

// job is one whose airtime is work, its Data Header included.
func job(link Link, work, due time.Duration) *Job {
	return &Job{Link: link, Due: due, Left: int64(work/ms)*1000 - objectOverhead}
}

// fit reports whether the jobs in a set can all be on time.
func fit(jobs []*Job, set uint) bool {
	var end time.Duration
	for i, j := range jobs {
		if set>>i&1 == 1 {
			if end += time.Duration(j.Left+objectOverhead) * time.Microsecond; end > j.Due {
				return false
			}
		}
	}
	return true
}

func planned(jobs []*Job) (set uint) {
	for i, j := range jobs {
		if j.Planned {
			set |= 1 << i
		}
	}
	return set
}

func TestOnASteadyLinkThePlanHasAsManyJobsAsAnySchedule(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for range 300 {
		jobs := make([]*Job, 9)
		for i := range jobs {
			work := time.Duration(1+rng.IntN(60)) * ms
			jobs[i] = job(steady, work, work+time.Duration(rng.IntN(150))*ms+ms/2)
		}
		slices.SortFunc(jobs, func(a, b *Job) int { return cmp.Compare(a.Due, b.Due) })
		most := 0
		for set := range uint(1 << len(jobs)) {
			if fit(jobs, set) {
				most = max(most, bits.OnesCount(set))
			}
		}
		new(Air).Plan(0, jobs)
		if set := planned(jobs); !fit(jobs, set) || bits.OnesCount(set) != most {
			t.Fatalf("the plan is %09b, where %d jobs fit", set, most)
		}
	}
}

func TestThePlanAllowsForARandomLink(t *testing.T) {
	lossy := Link{SymbolSize: 1000, Interval: ms, Loss: 0.1, Burst: 3, RTT: 20 * ms}
	started := job(lossy, 90*ms, 95*ms)
	started.Started = true
	for name, c := range map[string]struct {
		jobs []*Job
		want uint
	}{
		"a sure job takes the place of a doubtful one":         {[]*Job{job(lossy, 90*ms, 101*ms), job(lossy, 100*ms, 190*ms)}, 0b10},
		"a job that has started gets the benefit of the doubt": {[]*Job{started, job(lossy, 90*ms, 900*ms)}, 0b11},
		"if nothing fits, the likeliest is kept":               {[]*Job{job(lossy, 900*ms, 100*ms), job(lossy, 300*ms, 100*ms)}, 0b10},
		"a job that cannot fit makes way":                      {[]*Job{job(lossy, 900*ms, 100*ms), job(lossy, 10*ms, 200*ms)}, 0b10},
	} {
		if again := new(Air).Plan(0, c.jobs); planned(c.jobs) != c.want || again <= 0 || again > 250*ms {
			t.Errorf("%s: the plan is %02b, until %v", name, planned(c.jobs), again)
		}
	}
}

func TestABroadcastCountsForEachPeerThatItReaches(t *testing.T) {
	link := Link{SymbolSize: 1000, Interval: time.Millisecond, Burst: 1, RTT: 2 * time.Millisecond}
	for others, want := range map[int]bool{0: false, 6: true} {
		unicast, broadcast := &Job{Link: link, Due: 300 * time.Millisecond, Left: 150_000}, &Job{Link: link, Due: 300 * time.Millisecond, Left: 200_000, Others: others}
		if new(Air).Plan(0, []*Job{unicast, broadcast}); broadcast.Planned != want || unicast.Planned == want {
			t.Errorf("with %d others, the broadcast is planned: %v", others, broadcast.Planned)
		}
	}
}
