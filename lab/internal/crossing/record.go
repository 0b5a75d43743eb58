package crossing

import (
	"slices"
	"time"

	"github.com/bcdir/bcdir/lab/internal/stats"
)

// subject is the scheme that every other is set beside.
const subject = "bcdir"

// Record is a line of `lab crossing --json`. Intervals are across repeats.
type Record struct {
	Scheme     string  `json:"scheme"`
	Label      string  `json:"label"`
	Density    int     `json:"vehicles_per_hour"`
	Retries    bool    `json:"mac_retries"`
	DeadlineMS float64 `json:"deadline_ms"`
	PeriodMS   float64 `json:"period_ms"`
	Late       string  `json:"late"`
	Seconds    float64 `json:"seconds"`
	Seed       uint64  `json:"seed"`
	Repeats    int     `json:"repeats"`
	Objects    int     `json:"objects"`

	OnTime    stats.Estimate `json:"on_time"`
	Arrived   stats.Estimate `json:"arrived"`
	Overhead  stats.Estimate `json:"overhead"`
	P95       stats.Estimate `json:"p95_delay_ms"`
	Rounds    stats.Estimate `json:"recovery_rounds"`
	FrameLoss stats.Estimate `json:"frame_loss"`
	Busy      stats.Estimate `json:"channel_busy"`
	// Lead and Ratio set bcdir's on-time share against this scheme's, repeat by repeat.
	Lead  stats.Estimate `json:"bcdir_lead"`
	Ratio stats.Estimate `json:"bcdir_ratio"`
}

// tally has an element for each repeat.
type tally struct {
	objects, onTime, arrived, rounds, bytes, frames, lost, busy []float64
	p95                                                         []float64 // but none for a repeat in which nothing arrived
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

func count(runs []Run, outcomes map[Run]outcome, deadline time.Duration) (t tally) {
	for _, r := range runs {
		o := outcomes[r]
		var onTime, rounds float64
		var delays []float64
		for _, object := range o.Objects {
			if object.Delay == 0 {
				continue
			}
			delays, rounds = append(delays, milliseconds(object.Delay)), rounds+float64(object.Rounds)
			if object.Delay <= deadline {
				onTime++
			}
		}
		if len(delays) > 0 {
			t.p95 = append(t.p95, stats.Quantile(delays, 0.95).Value)
		}
		t.objects, t.arrived = append(t.objects, float64(len(o.Objects))), append(t.arrived, float64(len(delays)))
		t.onTime, t.rounds = append(t.onTime, onTime), append(t.rounds, rounds)
		t.bytes, t.busy = append(t.bytes, float64(o.Bytes)), append(t.busy, float64(o.Busy)/float64(r.Measured))
		t.frames, t.lost = append(t.frames, float64(o.Frames)), append(t.lost, float64(o.Frames-o.Received))
	}
	return t
}

func (p Plan) records(outcomes map[Run]outcome) (records []Record) {
	for _, s := range p.settings() {
		for _, deadline := range p.deadlines(s) {
			tallies := map[string]tally{}
			for _, c := range p.Contenders {
				tallies[c.Name] = count(p.runsOf(s, c, deadline), outcomes, deadline)
			}
			for _, c := range p.Contenders {
				r := Record{
					Scheme: c.Name, Label: c.Label, Density: s.density, Retries: s.retries, DeadlineMS: milliseconds(deadline),
					PeriodMS: milliseconds(p.Period), Late: p.late(), Seconds: p.Measured.Seconds(), Seed: p.Seed, Repeats: p.repeats(s),
					Lead: stats.Unknown(), Ratio: stats.Unknown(),
				}
				r.estimate(tallies[c.Name])
				if ours, ok := tallies[subject]; ok && c.Name != subject {
					r.compare(tallies[c.Name], ours)
				}
				records = append(records, r)
			}
		}
	}
	return records
}

func (l Load) late() string {
	if l.Drop {
		return "drop"
	}
	return "deliver"
}

func (r *Record) estimate(t tally) {
	for _, n := range t.objects {
		r.Objects += int(n)
	}
	r.OnTime = share(stats.Ratio(t.onTime, t.objects), 0)
	r.Arrived = share(stats.Ratio(t.arrived, t.objects), 0)
	r.Overhead = atLeast(stats.Ratio(t.bytes, t.arrived).Times(1.0/objectSize).Plus(-1), 0)
	r.P95 = atLeast(stats.Mean(t.p95), 0)
	r.FrameLoss = share(stats.Ratio(t.lost, t.frames), 0)
	r.Busy = share(stats.Mean(t.busy), 0)
	if r.Rounds = atLeast(stats.Ratio(t.rounds, t.arrived), 0); r.Rounds.Value < 0 {
		r.Rounds = stats.Unknown() // contender.Uncounted
	}
}

func (r *Record) compare(t, ours tally) {
	leads := slices.Clone(ours.onTime)
	for i := range leads {
		leads[i] -= t.onTime[i]
	}
	r.Lead = share(stats.Ratio(leads, t.objects), -1)
	r.Ratio = atLeast(stats.Ratio(ours.onTime, t.onTime), 0)
}

// atLeast and share cut an interval to what is possible. They leave the value alone.
func atLeast(e stats.Estimate, low float64) stats.Estimate {
	e.Low = max(e.Low, min(low, e.Value))
	return e
}

func share(e stats.Estimate, low float64) stats.Estimate {
	e.High = min(e.High, 1)
	return atLeast(e, low)
}
