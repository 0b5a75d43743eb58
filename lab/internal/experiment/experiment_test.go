package experiment

import (
	"math"
	"testing"
	"time"

	"github.com/bcdir/bcdir/lab/internal/contender"
	"github.com/bcdir/bcdir/radio/emu"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func cell(s Scenario, scheme string) Cell {
	return Cell{Scenario: s, Contender: must(contender.Parse(scheme)), Warm: 3, Count: 20, Repeats: 1, Interval: s.Interval()}
}

func lossless(phases ...emu.Phase) Scenario {
	return Scenario{Profile: emu.Profile{RTT: 20 * ms, Phases: phases}, Size: 14_520, Deadline: 50 * ms}
}

func TestALosslessLinkGivesItsArithmetic(t *testing.T) {
	s := lossless(emu.Phase{Rate: 10e6})
	if got := must(s.IdealDelay()); got != 22*ms { // ten packets of 1.2 ms, and half the RTT
		t.Errorf("the ideal delay is %v", got)
	}
	for _, scheme := range []string{"bcdir", "stream/reno", "flec:gain=0", "hairpin", "kcp:parity=0"} {
		o := must(cell(s, scheme).Run())
		got := Summarize(o.Counted, s.Size, s.Deadline)
		if got.OnTime.Value != 1 || got.Bound.Value != 1 || got.DelayP50.Value < 22 || got.Overhead.Value < 0.015 || got.Overhead.Value > 1 {
			t.Errorf("%s: %+v", scheme, got)
		}
		if len(o.First) != 3 || o.Counted[1].Start != connectTime+4*s.Interval() {
			t.Errorf("%s: off the schedule", scheme)
		}
		early := must(o.At(21 * ms))
		if got := Summarize(early.Counted, s.Size, early.Deadline); got.OnTime.Value != 0 || got.Bound.Value != 0 {
			t.Errorf("%s beats the link: %+v", scheme, got)
		}
	}
}

func TestASlowSchemeGetsALongerInterval(t *testing.T) {
	c := cell(lossless(emu.Phase{Rate: 10e6}), "kcp:window=1,parity=0") // a packet each round trip
	o := must(c.Run())
	if got := Summarize(o.Counted, c.Size, c.Deadline); o.Interval != 4*c.Interval || got.Delivered != 20 || got.OnTime.Value != 0 || got.DelayP95.Value > 400 {
		t.Errorf("at %v: %+v", o.Interval, got)
	}
	c.Fixed = true
	o = must(c.Run())
	if got := Summarize(o.Counted, c.Size, c.Deadline); o.Interval != c.Interval || got.Delivered != 20 || got.DelayP95.Value < 2000 {
		t.Errorf("fixed at %v, no queue grew: %+v", o.Interval, got)
	}
}

func TestAnOutageLowersTheBoundAndLeavesTheInterval(t *testing.T) {
	for _, drop := range []bool{false, true} {
		c := cell(lossless(emu.Phase{Rate: 10e6, Duration: 3 * time.Second}, emu.Phase{Rate: 10e6, Duration: time.Second, Outage: true}), "flec:gain=0")
		c.Drop, c.Interval = drop, 300*ms
		o := must(c.Run())
		got := Summarize(o.Counted, c.Size, c.Deadline)
		// The hand-overs at 3.2, 3.5, 3.8, 7.1, 7.4 and 7.7 s meet an outage.
		if o.Interval != c.Interval || got.Bound.Value != 0.7 || got.OnTime.Value > 0.7 || got.OnTime.Value < 0.6 || got.Overhead.Value < 0 {
			t.Errorf("drop %v, at %v: %+v", drop, o.Interval, got)
		}
	}
}

func TestSummarizeChargesWasteToWhatArrived(t *testing.T) {
	got := Summarize([]Sample{
		{Arrived: true, Delay: 10 * ms, Traffic: Traffic{Bytes: 110}, Possible: true}, {Arrived: true, Delay: 11 * ms, Traffic: Traffic{Bytes: 130}, Rounds: 3, Possible: true}, {Traffic: Traffic{Bytes: 30}},
	}, 100, 10*ms)
	for i, pair := range [][2]float64{
		{got.OnTime.Value, 1. / 3}, {got.Bound.Value, 2. / 3}, {got.Overhead.Value, 0.35}, {got.OverheadOffered.Value, -0.1},
		{got.DelayP50.Value, 11}, {1 / got.DelayP95.Value, 0}, {got.Rounds.Value, 1},
	} {
		if !(math.Abs(pair[0]-pair[1]) < 1e-12) {
			t.Errorf("figure %d is %v, want %v", i, pair[0], pair[1])
		}
	}
}

func TestACountCoversWholeCycles(t *testing.T) {
	if got := must(Named("drive")).WholeCycles(120, 600*ms); got != 100 {
		t.Errorf("drive: %d", got)
	}
	if got := must(Named("near")).WholeCycles(120, 600*ms); got != 120 {
		t.Errorf("near: %d", got)
	}
}

func TestRandomLinksKeepToTheirRanges(t *testing.T) {
	for n := range 8 {
		s := must(Random("flat", 1, n))
		rate, rtt := s.Profile.Phases[0].Rate, s.Profile.RTT
		if rate < 3e6 || rate > 27e6 || rtt < 2*ms || rtt > 200*ms || s.Size < 10e3 || s.Size > 1e6 || s.Deadline <= must(s.IdealDelay()) {
			t.Error(s.Describe())
		}
		if again := must(Random("flat", 1, n)); again.Describe() != s.Describe() {
			t.Errorf("link %d changes", n)
		}
	}
}
