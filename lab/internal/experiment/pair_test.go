package experiment

import (
	"slices"
	"testing"
	"time"

	"github.com/bcdir/bcdir/radio/emu"
)

func TestCutsFallInMidObjectAndOneAtATime(t *testing.T) {
	c := cell(paired(12e6, 20*ms), "bcdir")
	c.Count, c.Pair.Cutting = 1000, Cutting{Links: []int{0, 1}, For: time.Second, Gap: 2 * time.Second}
	links := c.repetition(0).links()
	cuts := slices.SortedFunc(slices.Values(slices.Concat(links[0].Cuts, links[1].Cuts)), func(a, b emu.Cut) int { return int(a.From/ms - b.From/ms) })
	if len(links[0].Cuts) < 10 || len(links[1].Cuts) < 10 || cuts[0].From < connectTime+3*c.Interval {
		t.Fatalf("cuts: %v and %v", links[0].Cuts, links[1].Cuts)
	}
	for i, cut := range cuts {
		if into := (cut.From - connectTime) % c.Interval; into > 5*ms || cut.Until-cut.From != time.Second || i > 0 && cut.From < cuts[i-1].Until+time.Second {
			t.Errorf("cut %d is %v, %v into an object", i, cut, into)
		}
	}
	c.Use = Second
	if !slices.Equal(c.repetition(0).links()[1].Cuts, links[1].Cuts) || slices.Equal(c.repetition(1).links()[1].Cuts, links[1].Cuts) {
		t.Error("the cuts depend on the use, or not on the seed")
	}
}

func TestOneLinkAloneMeetsItsCutsAndACopyOnEachDoesNot(t *testing.T) {
	c := cell(paired(12e6, 30*ms), "stream/radio")
	c.Drop, c.Pair.Cutting = true, Cutting{Links: []int{0}, For: 500 * ms, Gap: time.Hour}
	run := func(use Use) (Summary, Traffic) {
		c.Use = use
		o := must(c.Run())
		return Summarize(o.Counted, c.Size, c.Deadline), Total(o.Counted)
	}
	// The cut takes four of the twenty objects, which are 127 ms apart.
	first, onFirst := run(First)
	if first.Bound.Value != 0.8 || first.OnTime.Value > 0.8 || first.OnTime.Value < 0.4 || onFirst.SecondBytes != 0 {
		t.Errorf("the first alone: %+v, %+v", first, onFirst)
	}
	second, onSecond := run(Second)
	if second.Bound.Value != 1 || second.OnTime.Value != 1 || onSecond.SecondBytes != onSecond.Bytes {
		t.Errorf("the second alone: %+v, %+v", second, onSecond)
	}
	copies, onBoth := run(Duplicate)
	if sum := onFirst.Plus(onSecond); copies.OnTime.Value != 1 || copies.DelayP50.Value >= second.DelayP50.Value ||
		onBoth.Bytes < sum.Bytes*9/10 || onBoth.Bytes > sum.Bytes*11/10 || onBoth.SecondBytes < sum.SecondBytes*9/10 {
		t.Errorf("a copy on each: %+v, %+v; apart %+v", copies, onBoth, sum)
	}
}

func TestRandomPairsMeetEveryKindAndDifferUpToTenfold(t *testing.T) {
	met := map[[2]string]bool{}
	for n := range len(Kinds) * len(Kinds) {
		met[pairKinds(n)] = true
	}
	if len(met) != len(Kinds)*len(Kinds) {
		t.Errorf("only %d pairs of kinds are drawn", len(met))
	}
	var rates, rtts []float64
	for n := range 18 {
		links := must(RandomPair(1, n)).links()
		rates, rtts = append(rates, float64(rate(links[1]))/float64(rate(links[0]))), append(rtts, float64(links[1].RTT)/float64(links[0].RTT))
	}
	for _, ratios := range [][]float64{rates, rtts} {
		if low, high := slices.Min(ratios), slices.Max(ratios); low < 0.1 || low > 0.2 || high < 5 || high > 10 {
			t.Errorf("ratios from %.2f to %.2f", low, high)
		}
	}
}

func TestOneSenderUsesBothLinksUnlessTheSecondIsMetered(t *testing.T) {
	run := func(deadline time.Duration, metered bool) (onTime, onSecond float64) {
		s := paired(12e6, 20*ms)
		s.Size, s.Deadline, s.Pair.Metered = 100e3, deadline, metered
		c := cell(s, "bcdir")
		c.Warm, c.Drop = 10, true
		samples := must(c.Run()).Counted
		total := Total(samples)
		return Summarize(samples, s.Size, deadline).OnTime.Value, float64(total.SecondBytes) / float64(total.Bytes)
	}
	// One link needs 79 ms for an object.
	if onTime, share := run(70*ms, false); onTime < 0.9 || share < 0.35 || share > 0.65 {
		t.Errorf("%v on time, with %.2f of the bytes on the second link", onTime, share)
	}
	if onTime, share := run(300*ms, true); onTime != 1 || share > 0.02 {
		t.Errorf("%v on time, with %.2f of the bytes on the metered link", onTime, share)
	}
}
