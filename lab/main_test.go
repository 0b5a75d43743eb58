package main

import (
	"encoding/json"
	"math"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/lab/internal/experiment"
	"github.com/bcdir/bcdir/lab/internal/stats"
)

// jsonLines runs a command that must succeed, and reads its JSON Lines.
func jsonLines[Record any](t *testing.T, command string) (records []Record) {
	t.Helper()
	var stdout, stderr strings.Builder
	if status := run(strings.Fields(command+" --json"), &stdout, &stderr); status != 0 {
		t.Fatalf("%s: status %d: %s", command, status, &stderr)
	}
	for line := range strings.Lines(stdout.String()) {
		var record Record
		if err := json.Unmarshal([]byte(line), &record); err != nil {
			t.Fatalf("%q: %v", line, err)
		}
		records = append(records, record)
	}
	return records
}

func contents(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestModelPrintsEachMargin(t *testing.T) {
	t.Chdir(t.TempDir())
	records := jsonLines[marginRecord](t, "model --alpha 0.03 --beta 0.3 --deficit 5 --runs 20 --html model.html")
	if want := 0.3 / 0.33 * math.Pow(0.97, 4); len(records) != 41 || records[20].Margin != 20 || math.Abs(records[0].Round-want) > 1e-12 {
		t.Errorf("%d lines, the first %+v", len(records), records[0])
	}
	if got := strings.Count(contents(t, "model.html"), "<figure>"); got != 3 {
		t.Errorf("%d figures", got)
	}
}

func TestCompareReplaysATraceAtEachDeadline(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := os.WriteFile("drive.csv", []byte("t_ms;delivered\n0;1\n3000;0\n4000;1\n9000;1\n"), 0o644); err != nil {
		t.Fatal(err)
	}
	records := jsonLines[resultRecord](t, "compare --trace drive.csv --size 5KB --deadline 100ms --curve 10ms --warm 2 --count 10 --search 2 "+
		"--scheme bcdir --scheme flec --first --html r.html --out r.jsonl --messages m.jsonl")
	var kinds []string
	for _, r := range records {
		kinds = append(kinds, r.Kind)
		// Five of the ten counted hand-overs meet the outage, and 10 ms is less than the one-way delay.
		bound := map[float64]float64{100: 0.5, 10: 0}[r.DeadlineMS]
		if r.Kind != "first" && (r.Bound.Value != bound || r.OnTime.Value > bound || r.OnTime.Value < bound-0.2) {
			t.Errorf("%+v", r)
		}
	}
	if !slices.Equal(kinds, slices.Repeat([]string{"result", "first", "curve", "curve"}, 2)) {
		t.Errorf("kinds: %v", kinds)
	}
	if page := contents(t, "r.html"); !strings.Contains(page, "flec (re-implemented)") || strings.Count(page, "<figure>") != 2 {
		t.Error("the report lacks a label or a plot")
	}
	if out, messages := strings.Count(contents(t, "r.jsonl"), "\n"), strings.Count(contents(t, "m.jsonl"), "\n"); out != 8 || messages != 24 {
		t.Errorf("%d results and %d messages", out, messages)
	}
}

func TestSavedStateIsUsedAndLeftAlone(t *testing.T) {
	t.Chdir(t.TempDir())
	const short = "compare --link near --size 5KB --scheme paper --warm 0 --count 5"
	snapshot := func(dir string) (all string) {
		entries, _ := os.ReadDir(dir)
		for _, e := range entries {
			all += e.Name() + contents(t, dir+"/"+e.Name())
		}
		return all
	}
	jsonLines[resultRecord](t, short+" --save-state one")
	before := snapshot("one")
	jsonLines[resultRecord](t, short+" --state one --save-state two")
	// Records alternate between two files, so only a run that loaded the first has both.
	if before == "" || snapshot("one") != before || len(snapshot("two")) <= len(before) {
		t.Errorf("states of %d, %d and %d bytes", len(before), len(snapshot("one")), len(snapshot("two")))
	}
}

func TestASweepsCommandRepeatsItsLink(t *testing.T) {
	link := jsonLines[linkRecord](t, "sweep --links 1 --count 4 --warm 1 --scheme bcdir --scheme stream/radio")[0]
	want, got := link.Results[0], jsonLines[resultRecord](t, strings.TrimPrefix(link.Command, "lab "))[0]
	if len(link.Results) != 2 || got.Seed != want.Seed || got.Bytes != want.Bytes || got.DeadlineMS != want.DeadlineMS || got.Bound != want.Bound {
		t.Errorf("%s gave %+v, want %+v", link.Command, got, want)
	}
}

func TestFlagsRepeatARandomLinkOfEveryKind(t *testing.T) {
	for n, kind := range slices.Repeat(experiment.Kinds, 2) {
		want, err := experiment.Random(kind, 5, n)
		if err != nil {
			t.Fatal(err)
		}
		var links linkFlags
		flags, arguments := pflag.NewFlagSet("", pflag.ContinueOnError), linkArguments(kind, want)
		links.add(flags)
		if err := flags.Parse(strings.Fields(arguments)); err != nil {
			t.Fatal(err)
		}
		if got, err := links.scenarios(flags, want.Profile.Seed); err != nil || len(got) != 1 || !reflect.DeepEqual(got[0].Profile, want.Profile) {
			t.Errorf("%s does not give %s; error %v", arguments, want.DescribeLink(), err)
		}
	}
}

func TestSweepFlagsOnlyClearDifferences(t *testing.T) {
	scheme := func(name string, onTime int, overhead float64) resultRecord {
		return resultRecord{Scheme: name, Summary: experiment.Summary{
			Delivered: 200, OnTime: stats.Share(onTime, 200), Bound: stats.Share(200, 200),
			Overhead: stats.Estimate{Value: overhead, Low: overhead - 0.01, High: overhead + 0.01},
		}}
	}
	r := linkRecord{Results: []resultRecord{
		scheme("ours", 180, 0.3), scheme("both", 200, 0.2), scheme("lean", 182, 0.2), scheme("close", 200, 0.29), scheme("late", 100, 0.1),
	}}
	if r.judge(); !r.UnderBound || !slices.Equal(r.BeatenBy, []string{"both"}) || !slices.Equal(r.Cheaper, []string{"lean"}) ||
		!slices.Equal(r.Behind, []string{"both", "close"}) {
		t.Errorf("%+v", r)
	}
	r.Results[0] = scheme("ours", 194, 0.1)
	if r.judge(); r.UnderBound || len(r.BeatenBy)+len(r.Cheaper) > 0 {
		t.Errorf("%+v", r)
	}
}

func TestBadUsageIsNamed(t *testing.T) {
	t.Chdir(t.TempDir())
	for command, want := range map[string]string{
		"": "Usage", "mode": `"mode"`, "model extra": `"extra"`, "model --alpha 1.5": "--alpha", "model --beta NaN": "--beta",
		"model --alpha 0 --beta 0": "both 0", "model --deficit 0": "--deficit", "model --html no/dir.html": "--html",
		"compare --loss -0.1": "--loss", "compare --alpha 0.1": "--beta", "compare --link nearby": "--link", "compare --rate 10": "--rate",
		"compare --size 5MB": "--size", "compare --deadline 300": "--deadline", "compare --scheme kcp:parity=99": "--scheme",
		"compare --late maybe": "--late", "compare --count 0": "--count", "compare --curve 0s": "--curve", "compare --trace none.csv": "none.csv",
		"compare --state none": "--state", "compare --save-state s": "single run", "compare --first --warm 0": "--first",
		"compare --link near --scheme bcdir --save-state .": "new directory", "compare --out a --html a": "both name", "sweep --links 0": "--links",
		"compare --link near --scheme flec --save-state s": "only rivals", "compare --load 2 --interval 1s": "--interval", "compare --load 0": "--load",
		"compare --load NaN": "--load", "compare --load 1,2 --curve 1s": "--curve", "compare --load 1 --loss 1": "carries nothing",
		"compare --load 100 --size 16B --rate 1000Mbit/s": "--size", "compare --link near --scheme bcdir --load 1,2 --save-state s": "single run",
		"compare --mac --rate 10Mbit/s": "--rate is 10Mbit/s", "compare --link near --retries 0": "add --mac", "compare --link lte --mac": "one channel",
		"compare --link mac --others 1": "--others", "compare --cellular none.up": "none.up", "compare --link lte --rate 5Mbit/s": "--cellular-rate",
		"compare --cellular a --cellular-rate 1Mbit/s": "one of them", "compare --cellular-back none.up": "--cellular-back", "compare --reorder 2": "--reorder",
		"compare --bulk 1MB --deadline 1s": "--deadline", "compare --bulk 1MB --scheme kcp": "rival", "compare --bulk 100MB": "--bulk",
		"compare --scheme srt": "--processes", "compare --ecn 5ms": "--processes", "compare --processes --bcdir ./none": "./none",
		"compare --processes --scheme flec": "virtual time", "compare --processes --state s": "--state",
		"compare --second-link nearby": "--second-link", "compare --second-cellular none.up": "--second-cellular: ", "compare --second-jitter 1ms": "needs a second link",
		"compare --second-link lte --second-rate 1Mbit/s": "--second-cellular-rate", "compare --second-link near --second-rtt 2s": "--second-rtt is",
		"compare --second-metered": "needs a second link", "compare --cut first": "needs a second link", "compare --use first": "needs a second link",
		"compare --second-link near --cut both": "--cut is", "compare --second-link near --cut-for 1s": "add --cut", "compare --second-link near --use all": "--use is",
		"compare --second-link near --cut first --cut-gap 0s": "--cut-gap", "compare --second-link near --scheme kcp --use both": "rival",
		"sweep --kind pair,mac": "alone", "sweep --use first": "--kind pair", "sweep --kind pair --use both": "must have", "sweep --kind pair --scheme flec": "two paths",
		"compare --reno-flows -1": "--reno-flows", "sweep --kind lte": "--kind", "drive --link mac --cellular a": "one of them", "drive --ecn -1s": "--ecn",
	} {
		var stdout, stderr strings.Builder
		if status := run(strings.Fields(command), &stdout, &stderr); status != 2 || stdout.Len() > 0 || !strings.Contains(stderr.String(), want) {
			t.Errorf("%q: status %d, and %q", command, status, &stderr)
		}
	}
	if left, _ := os.ReadDir("."); len(left) > 0 {
		t.Errorf("refused commands left %v", left)
	}
}

// closedPipe fails every write, after noting whether the report had been saved.
type closedPipe struct{ saved bool }

func (p *closedPipe) Write([]byte) (int, error) {
	_, err := os.Stat("model.html")
	p.saved = err == nil
	return 0, os.ErrClosed
}

func TestFilesAreSavedBeforeAnythingIsPrinted(t *testing.T) {
	t.Chdir(t.TempDir())
	var pipe closedPipe
	if status := run(strings.Fields("model --runs 1 --json --html model.html"), &pipe, new(strings.Builder)); status != 1 || !pipe.saved {
		t.Errorf("status %d, saved %v", status, pipe.saved)
	}
}

func TestHelpThatCannotBePrintedIsAFailure(t *testing.T) {
	for _, command := range []string{"help", "help model", "model --help"} {
		if status := run(strings.Fields(command), new(closedPipe), new(strings.Builder)); status != 1 {
			t.Errorf("%s: status %d", command, status)
		}
	}
}
