package experiment

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/bcdir/bcdir/radio/emu"
)

// paired has objects of ten full packets. One takes 1 ms on the first link, and 10 ms more to cross.
func paired(secondRate int64, secondRTT time.Duration) Scenario {
	s := lossless(emu.Phase{Rate: 12e6})
	s.Pair = &Pair{Second: emu.Profile{RTT: secondRTT, Phases: []emu.Phase{{Rate: secondRate}}}}
	return s
}

func TestTheJointBoundOfOneObject(t *testing.T) {
	for name, c := range map[string]struct {
		rate      int64
		rtt, want time.Duration
		use       Use
		cuts      []emu.Cut
	}{
		"five packets on each":                 {rate: 12e6, rtt: 20 * ms, want: 15 * ms},
		"seven, and three on the longer link":  {rate: 12e6, rtt: 28 * ms, want: 17 * ms},
		"the second is too far to help":        {rate: 12e6, rtt: 60 * ms, want: 20 * ms},
		"eight, and two on the slower link":    {rate: 3e6, rtt: 20 * ms, want: 18 * ms},
		"two before the cut, and eight":        {rate: 12e6, rtt: 20 * ms, want: 18 * ms, cuts: []emu.Cut{{From: 2 * ms, Until: time.Second}}},
		"the first alone":                      {rate: 3e6, rtt: 28 * ms, want: 20 * ms, use: First},
		"the second alone":                     {rate: 3e6, rtt: 28 * ms, want: 54 * ms, use: Second},
		"copies are held to the bound of both": {rate: 12e6, rtt: 20 * ms, want: 15 * ms, use: Duplicate},
	} {
		s := paired(c.rate, c.rtt)
		s.Use, s.Profile.Cuts, s.Deadline = c.use, c.cuts, c.want
		inTime := possible(scheduled(s, 1, 0))
		s.Deadline--
		if early, bulk := possible(scheduled(s, 1, 0)), must(s.idealTransfer(0)); inTime != 1 || early != 0 || bulk != c.want {
			t.Errorf("%s: %d possible in %v, and %d in less; in bulk it takes %v", name, inTime, c.want, early, bulk)
		}
	}
}

func TestTheJointBoundUnderOverload(t *testing.T) {
	// The last of 100 objects comes at 99 ms, and is due at 129 ms. So the first link has 119 packets in time.
	for rtt, want := range map[time.Duration]int{20 * ms: (119 + 119) / 10, 40 * ms: (119 + 109) / 10, 60 * ms: 119 / 10} {
		s := paired(12e6, rtt)
		s.Deadline = 30 * ms
		if got := possible(scheduled(s, 100, ms)); got != want {
			t.Errorf("with a second RTT of %v, the bound is %d, want %d", rtt, got, want)
		}
	}
	s := must(Named("near"))
	s.Pair = &Pair{Second: must(Named("harsh")).Profile}
	carries := must(s.Carries())
	if want := 10e6 / 8 * fullPacket / 1500 * (0.3/0.33 + 0.1/0.13); math.Abs(carries/want-1) > 0.01 {
		t.Errorf("near and harsh carry %.0f bytes a second, want %.0f", carries, want)
	}
	for _, s.Size = range []int{300, 100e3} {
		for _, load := range []float64{0.5, 3} {
			interval := time.Duration(float64(s.Size) / carries / load * float64(time.Second))
			s.Deadline = 30*ms + 3*airtime(s.Size, 16e6)
			samples := scheduled(s, int(50*s.Deadline/interval), interval)
			if got := float64(possible(samples)) / float64(len(samples)); math.Abs(got*max(load, 1)-1) > 0.04 {
				t.Errorf("%d bytes at load %g: the bound is %.3f", s.Size, load, got)
			}
		}
	}
}

func TestTheJointBoundAgainstBruteForce(t *testing.T) {
	random, competed, above := rand.New(rand.NewPCG(3, 4)), 0, 0
	for seed := range uint64(300) {
		s := paired(12e6, time.Duration(20+2*random.IntN(3))*ms)
		s.Profile.Phases[0].Loss, s.Pair.Second.Phases[0].Loss = 0.2, 0.3
		s.Profile.Seed, s.Size, s.Deadline = seed, (2+random.IntN(3))*fullPacket, time.Duration(12+random.IntN(4))*ms
		samples := make([]Sample, 2+random.IntN(4))
		for i := range samples {
			samples[i].Start = samples[max(i-1, 0)].Start + time.Duration(random.IntN(3))*ms
		}
		must(s.ideal()).schedule(samples, s.Deadline)
		got, want := possible(samples), mostOnTime(s, samples)
		if got < want || got > want && s.Pair.Second.RTT == s.Profile.RTT {
			t.Errorf("seed %d: the bound is %d, and the best schedule has %d", seed, got, want)
		}
		above += got - want
		if want < len(samples) {
			competed++
		}
	}
	if competed < 100 || above > 6 {
		t.Errorf("objects competed in %d cases, and the bound was too high by %d objects", competed, above)
	}
}
