package experiment

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/bcdir/bcdir/radio/emu"
)

// scheduled returns count samples, an interval apart, as the bound judges them.
func scheduled(s Scenario, count int, interval time.Duration) []Sample {
	samples := make([]Sample, count)
	for i := range samples {
		samples[i].Start = time.Duration(i) * interval
	}
	must(s.ideal()).schedule(samples, s.Deadline)
	return samples
}

func possible(samples []Sample) (count int) {
	for _, m := range samples {
		if m.Possible {
			count++
		}
	}
	return count
}

// mostOnTime tries every way to give each millisecond's packet, on each link, to one object or to none.
func mostOnTime(s Scenario, samples []Sample) (most int) {
	type progress [7]int // packets that have arrived, for each object
	links, packets := must(s.ideal()).links, s.Size/fullPacket
	reached := map[progress]bool{{}: true}
	for slot := time.Duration(0); slot < samples[len(samples)-1].Start+s.Deadline; slot += ms {
		for _, link := range links {
			arrival := slot + ms + link.RTT/2
			if link.pattern.Capacity(emu.Vehicle, slot, arrival, fullPacket) == 0 {
				continue
			}
			next := map[progress]bool{}
			for before := range reached {
				next[before] = true
				for i, m := range samples {
					if after := before; m.Start <= slot && arrival <= m.Start+s.Deadline && before[i] < packets {
						after[i]++
						next[after] = true
					}
				}
			}
			reached = next
		}
	}
	for end := range reached {
		whole := 0
		for _, arrived := range end {
			whole += arrived / packets
		}
		most = max(most, whole)
	}
	return most
}

func TestTheBoundEqualsBruteForce(t *testing.T) {
	random, competed := rand.New(rand.NewPCG(1, 2)), 0
	for seed := range uint64(300) {
		// A full packet takes a millisecond at this rate.
		s := lossless(emu.Phase{Rate: 12e6, Alpha: 0.3 * random.Float64(), Beta: 0.4, Loss: 0.1})
		s.Profile.Seed, s.Size, s.Deadline = seed, (1+random.IntN(3))*fullPacket, time.Duration(11+random.IntN(8))*ms
		samples, bound, alone := make([]Sample, 2+random.IntN(6)), must(s.ideal()), 0
		for i := range samples {
			if samples[i].Start = samples[max(i-1, 0)].Start + time.Duration(random.IntN(4))*ms; bound.delivers(samples[i].Start, s.Deadline) {
				alone++
			}
		}
		bound.schedule(samples, s.Deadline)
		want := mostOnTime(s, samples)
		if got := possible(samples); got != want {
			t.Errorf("seed %d: the bound is %d, and the best schedule has %d", seed, got, want)
		}
		if want < alone {
			competed++
		}
	}
	if competed < 100 {
		t.Errorf("objects competed in only %d cases", competed)
	}
}

func TestObjectsThatDoNotOverlapAreJudgedAlone(t *testing.T) {
	for _, size := range []int{300, 1500, 100e3} {
		for _, jitter := range []time.Duration{0, 5 * ms} {
			s := must(Named("harsh"))
			s.Size, s.Profile.Jitter = size, jitter
			s.Deadline = must(s.IdealDelay())
			samples, bound := scheduled(s, 200, s.Deadline), must(s.ideal())
			for _, m := range samples {
				if m.Possible != bound.delivers(m.Start, s.Deadline) {
					t.Fatalf("%d bytes with jitter %v: %+v", size, jitter, m)
				}
			}
			if n := possible(samples); n == 0 || n == len(samples) {
				t.Errorf("%d bytes with jitter %v: %d are possible, which tests one side only", size, jitter, n)
			}
		}
	}
}

func TestTheBoundUnderOverloadIsWhatTheLinkCarries(t *testing.T) {
	s := must(Named("near"))
	carries := must(s.Carries())
	if want := 10e6 / 8 * fullPacket / 1500 * 0.3 / 0.33; math.Abs(carries/want-1) > 0.005 {
		t.Errorf("near carries %.0f bytes a second, want %.0f", carries, want)
	}
	for _, s.Size = range []int{300, 1500, 100e3, 4 << 20} {
		for _, load := range []float64{0.5, 1.4, 10} {
			alone := time.Duration(float64(s.Size) / carries * float64(time.Second))
			interval := time.Duration(float64(alone) / load)
			s.Deadline = 3*alone + 100*ms
			samples := scheduled(s, int(100*s.Deadline/interval), interval)
			if got := float64(possible(samples)) / float64(len(samples)); math.Abs(got*max(load, 1)-1) > 0.03 {
				t.Errorf("%d bytes at load %g: the bound is %.3f", s.Size, load, got)
			}
		}
	}
}
