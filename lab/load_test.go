package main

import (
	"math"
	"strings"
	"testing"

	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/lab/internal/contender"
	"github.com/bcdir/bcdir/lab/internal/experiment"
)

func TestEachLoadHasARowAndTheSurplusIsShed(t *testing.T) {
	t.Chdir(t.TempDir())
	records := jsonLines[resultRecord](t, "compare --link near --scheme bcdir --size 30KB --deadline 200ms --load 4,0.5,4 --count 200 --seed 3 --html r.html --messages m.jsonl")
	if len(records) != 2 {
		t.Fatalf("%d lines", len(records))
	}
	light, heavy := records[0], records[1]
	if light.Load != 0.5 || light.Late != "drop" || light.Bound.Value != 1 || light.OnTime.Value < 0.9 || math.Abs(light.IntervalMS/heavy.IntervalMS-8) > 0.001 {
		t.Errorf("%+v", light)
	}
	if bound := heavy.Bound.Value; bound < 0.23 || bound > 0.3 || math.Abs(*heavy.OfBound*bound-heavy.OnTime.Value) > 1e-5 || *heavy.OfBound > 1 || *heavy.OfBound < 0.5 {
		t.Errorf("%+v", heavy)
	}
	if heavy.Shed < 100 || heavy.ToldP50.Value >= heavy.DeadlineMS || strings.Count(contents(t, "m.jsonl"), "shed_told_ms") < heavy.Shed {
		t.Errorf("%d were shed, and told after %+v", heavy.Shed, heavy.ToldP50)
	}
	if !strings.Contains(contents(t, "r.html"), "On-time share against load") {
		t.Error("the report lacks the plot")
	}
}

func TestARefusedMessageIsCountedAndIsNoFailure(t *testing.T) {
	r := jsonLines[resultRecord](t, "compare --link near --scheme stream/reno --size 300B --load 50 --late deliver --warm 0 --count 3000")[0]
	if r.Late != "deliver" || r.Busy == 0 || r.Busy+r.Delivered != r.Messages {
		t.Errorf("%+v", r)
	}
}

func TestARunUnderLoadLastsManyDeadlines(t *testing.T) {
	s, err := experiment.Named("near")
	if err != nil {
		t.Fatal(err)
	}
	c := comparison{method: methodFlags{usualCount: 500}, loads: []float64{0.5, 10}}
	for _, s.Size = range []int{300, 100e3, contender.MaxSize} {
		cells, err := c.atEachLoad([]experiment.Cell{{Scenario: s}}, new(pflag.FlagSet))
		if err != nil {
			t.Fatal(err)
		}
		for _, cell := range cells {
			if lasts := float64(cell.Count) * cell.Interval.Seconds(); lasts < 40*s.Deadline.Seconds() || cell.Warm < cell.Count/10 {
				t.Errorf("%d bytes at load %g: %d and %d messages, in %.1f s", s.Size, cell.Load, cell.Warm, cell.Count, lasts)
			}
		}
	}
}
