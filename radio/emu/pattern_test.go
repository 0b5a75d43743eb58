package emu

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"
)

const ms = time.Millisecond

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s = %.5g, want %.5g ± %.2g", what, got, want, tolerance)
	}
}

func TestLossStatistics(t *testing.T) {
	for name, want := range map[string]struct{ share, burst float64 }{
		"near": {0.03 / 0.33, 1 / 0.3}, "far": {0.03 / 0.33, 1 / 0.3}, "harsh": {0.03 / 0.13, 1 / 0.1},
		"clean": {0.003, 1}, "bulk": {0.003, 1},
	} {
		pt := must(NewPattern(must(Named(name))))
		const steps = 500_000
		var lost, bursts, both float64
		previous := false
		for at := time.Duration(0); at < steps*ms; at += ms {
			now := pt.lost(Vehicle, at)
			if now {
				lost++
				if !previous {
					bursts++
				}
				if pt.lost(Roadside, at) {
					both++
				}
			}
			previous = now
		}
		near(t, name+" loss", lost/steps, want.share, 0.06*want.share)
		near(t, name+" burst length", lost/bursts, want.burst, 0.03*want.burst)
		near(t, name+" loss of the other direction meanwhile", both/lost, want.share, 0.015)
	}
}

func TestChainStartsStationary(t *testing.T) {
	p := must(Named("harsh"))
	const seeds = 20_000
	lost := 0.0
	for p.Seed = range uint64(seeds) {
		if must(NewPattern(p)).lost(Vehicle, 0) {
			lost++
		}
	}
	near(t, "loss at time zero", lost/seeds, 0.03/0.13, 0.01)
}

func TestChainMatchesForwardRunInAnyOrder(t *testing.T) {
	pt := must(NewPattern(Profile{Seed: 3, Phases: []Phase{
		{Duration: 700 * ms, Rate: 1e6, Alpha: 0.01, Beta: 0.02},
		{Duration: 90 * ms, Rate: 1e6, Alpha: 0.9, Beta: 0.8},
		{Duration: 11 * ms, Rate: 1e6, Alpha: 1, Beta: 1},
		{Duration: 30 * ms, Rate: 1e6},
	}}))
	want := make([]bool, 10_000)
	want[0] = pt.firstState(Vehicle).bad
	for s := 1; s < len(want); s++ {
		phase, u := pt.phaseAt(time.Duration(s)*ms), pt.draw(Vehicle, forChain, int64(s))
		switch {
		case phase.Beta == 0:
		case want[s-1]:
			want[s] = u < 1-phase.Beta
		default:
			want[s] = u < phase.Alpha
		}
	}
	for _, s := range rand.New(rand.NewPCG(1, 1)).Perm(len(want)) {
		if got := pt.bad(Vehicle, int64(s)); got != want[s] {
			t.Fatalf("step %d: bad = %t", s, got)
		}
	}
}

// The share of windows that hold a 100 KB object is each link's bound.
func TestBound(t *testing.T) {
	for name, deadline := range map[string]time.Duration{"near": 150 * ms, "far": 200 * ms, "harsh": 250 * ms} {
		pt := must(NewPattern(must(Named(name))))
		const windows = 2000
		onTime := 0.0
		for start := time.Duration(0); start < windows*time.Second; start += time.Second {
			if pt.Capacity(Vehicle, start, start+deadline, 1200) >= 84 {
				onTime++
			}
		}
		near(t, name+" bound", onTime/windows, 1, 0.003)
	}
}

func TestBadProfileNamesTheField(t *testing.T) {
	for field, spoil := range map[string]func(*Profile){
		"RTT":                    func(p *Profile) { p.RTT = -1 },
		"Jitter":                 func(p *Profile) { p.Jitter = time.Hour },
		"Queue":                  func(p *Profile) { p.Queue = -1 },
		"MTU":                    func(p *Profile) { p.MTU = 20 },
		"Duplicate":              func(p *Profile) { p.Duplicate = 2 },
		"OrderedJitter":          func(p *Profile) { p.OrderedJitter = -1 },
		"Bunch":                  func(p *Profile) { p.Bunch = time.Hour },
		"Reorder":                func(p *Profile) { p.Reorder = math.NaN() },
		"RoadsideRate":           func(p *Profile) { p.RoadsideRate = -1 },
		"Schedules[1]":           func(p *Profile) { p.Schedules[Roadside] = []time.Duration{2 * ms, ms} },
		"802.11p has":            func(p *Profile) { p.MAC = new(MAC) },
		"MAC.Retries":            func(p *Profile) { *p = sharedChannel(MAC{Retries: -1}, Phase{Rate: 6e6}) },
		"MAC.Others":             func(p *Profile) { *p = sharedChannel(MAC{Others: 1}, Phase{Rate: 6e6}) },
		"one channel":            func(p *Profile) { p.MAC, p.RoadsideRate = new(MAC), 1e6 },
		"Phases is":              func(p *Profile) { p.Phases = nil },
		"Phases[0].Duration":     func(p *Profile) { p.Phases[0].Duration = 0 },
		"Phases[3].Duration":     func(p *Profile) { p.Phases[3].Duration = forever },
		"Phases[2].Rate":         func(p *Profile) { p.Phases[2].Rate = 0 },
		"Phases[1].Alpha":        func(p *Profile) { p.Phases[1].Alpha = math.NaN() },
		"Phases[1].Beta":         func(p *Profile) { p.Phases[1].Beta = 0 },
		"Phases[0].Loss":         func(p *Profile) { p.Phases[0].Loss = 1.1 },
		"Phases[0].Reading.SINR": func(p *Profile) { p.Phases[0].Reading.SINR = math.Inf(1) },
	} {
		p := must(Named("drive"))
		spoil(&p)
		if _, err := New(p); err == nil || !strings.Contains(err.Error(), field) {
			t.Errorf("bad %s: error %v", field, err)
		}
	}
	if _, err := Named("neer"); err == nil || !strings.Contains(err.Error(), "near") {
		t.Errorf("unknown name: error %v", err)
	}
}

func BenchmarkCapacityOnTrace(b *testing.B) {
	p := Profile{RTT: 40 * ms}
	for i := range 10_000 {
		p.Phases = append(p.Phases, Phase{Duration: 100 * ms, Rate: 10e6, Alpha: 0.03, Beta: 0.3, Outage: i%7 == 0})
	}
	pt := must(NewPattern(p))
	for start := time.Duration(0); b.Loop(); start += time.Second {
		pt.Capacity(Vehicle, start, start+300*ms, 1200)
	}
}
