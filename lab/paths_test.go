package main

import (
	"math"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/lab/internal/experiment"
)

func TestCompareHasARowForEachUseOfTwoLinks(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := os.WriteFile("flat.up", []byte("6\n"), 0o644); err != nil { // 2 Mbit/s
		t.Fatal(err)
	}
	records := jsonLines[resultRecord](t, "compare --link clean --second-cellular flat.up --second-rtt 30ms --second-metered --size 20KB --deadline 60ms "+
		"--warm 2 --count 10 --html r.html --no-curve")
	var rows []string
	for _, r := range records {
		rows = append(rows, r.row())
		// The second link needs 84 ms for an object.
		if bound := map[bool]float64{false: 1}[r.Use == "second"]; r.Bound.Value != bound || r.OnTime.Value > bound || r.IntervalMS != records[0].IntervalMS ||
			r.Link != "clean+flat.up" || r.Paths[0].Metered || !r.Paths[1].Metered || math.Abs(r.Paths[0].Share+r.Paths[1].Share-1) > 1e-9 {
			t.Errorf("%+v", r)
		}
	}
	if want := []string{"bcdir", "bcdir (first)", "bcdir (second)", "bcdir (duplicate)", "stream/radio", "stream/reno"}; !slices.Equal(rows, want) {
		t.Fatalf("rows: %v", rows)
	}
	if records[1].Paths[0].Share != 1 || records[2].Paths[1].Share != 1 || !strings.Contains(contents(t, "r.html"), "Second %") {
		t.Errorf("alone: %+v and %+v", records[1].Paths, records[2].Paths)
	}
}

func TestBulkHasEachLinksOwnBoundAndTheirSum(t *testing.T) {
	records := jsonLines[bulkRecord](t, "compare --rate 12Mbit/s --rtt 2ms --second-rate 6Mbit/s --second-rtt 2ms --bulk 500KB --scheme stream/radio")
	for i, mbps := range []float64{18, 12, 6, 18} {
		if r := records[i]; r.Use != experiment.Uses[i] || r.Delivered != 1 || math.Abs(r.BoundMbps.Value/(mbps*1452/1500)-1) > 0.02 || r.Mbps.Value > r.BoundMbps.Value {
			t.Errorf("%+v", r)
		}
	}
}

func TestFlagsRepeatARandomPair(t *testing.T) {
	for n := range experiment.Kinds { // each kind is first once, and second once
		want, err := experiment.RandomPair(5, n)
		if err != nil {
			t.Fatal(err)
		}
		var links linkFlags
		flags, arguments := pflag.NewFlagSet("", pflag.ContinueOnError), pairArguments(want)
		links.add(flags)
		if err := flags.Parse(strings.Fields(arguments)); err != nil {
			t.Fatal(err)
		}
		got, err := links.scenarios(flags, want.Profile.Seed)
		if err != nil || len(got) != 1 || !reflect.DeepEqual(got[0].Profile, want.Profile) || !reflect.DeepEqual(got[0].Pair.Second, want.Pair.Second) {
			t.Errorf("%s does not give %s; error %v", arguments, want.DescribeLink(), err)
		}
	}
}

func TestASweepsCommandRepeatsItsPair(t *testing.T) {
	link := jsonLines[linkRecord](t, "sweep --kind pair --links 1 --count 4 --warm 1 --scheme bcdir")[0]
	again := jsonLines[resultRecord](t, strings.TrimPrefix(link.Command, "lab "))
	same := func(a, b resultRecord) bool {
		return a.Use == b.Use && a.Seed == b.Seed && a.Bytes == b.Bytes && a.DeadlineMS == b.DeadlineMS && a.IntervalMS == b.IntervalMS && a.Bound == b.Bound
	}
	if len(again) != 4 || !slices.EqualFunc(link.Results, again, same) || link.Pair == nil {
		t.Errorf("%s gave %+v, want %+v", link.Command, again, link.Results)
	}
}

func TestAPairIsBehindIfEitherLinkAloneDoesBetter(t *testing.T) {
	s, err := experiment.RandomPair(1, 0)
	if err != nil {
		t.Fatal(err)
	}
	for shares, want := range map[[4]float64]bool{{0.9, 0.9, 0.5, 1}: false, {0.9, 0.91, 0, 0}: true, {0.9, 0, 0.91, 0}: true} {
		results := make([]resultRecord, len(shares))
		for i := range results {
			results[i].OnTime.Value = shares[i]
		}
		if got := judgePair(s, results); got.BehindAlone != want || got.BetterAlone != max(shares[1], shares[2]) {
			t.Errorf("%v: %+v", shares, got)
		}
	}
}
