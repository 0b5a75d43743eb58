package crossing

import (
	"io"
	"math"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/bcdir/bcdir/lab/internal/contender"
)

func smallPlan(t *testing.T) Plan {
	t.Helper()
	p := Plan{Load: Load{Period: 2 * time.Second, Measured: time.Second}, Densities: []int{600}, Retries: []bool{false}, Repeats: 2}
	for _, scheme := range []string{"bcdir", "stream/reno"} {
		c, err := contender.Parse(scheme)
		if err != nil {
			t.Fatal(err)
		}
		p.Contenders = append(p.Contenders, c)
	}
	return p
}

func TestADeadlineGetsItsOwnRunOnlyWhereItMatters(t *testing.T) {
	p := smallPlan(t)
	if got := len(p.runs()); got != 2*(3+1) {
		t.Errorf("delivering late takes %d runs, want 8", got)
	}
	if p.Drop = true; len(p.runs()) != 2*(3+3) {
		t.Errorf("dropping takes %d runs, want 12", len(p.runs()))
	}
}

func TestFigures(t *testing.T) {
	p := smallPlan(t)
	p.Deadlines = []time.Duration{500 * time.Millisecond}
	delays := map[string][]int{"bcdir": {100, 200, 500, 501}, "stream/reno": {100, 900, 0, 0}}
	outcomes := map[Run]outcome{}
	for _, r := range p.runs() {
		o := outcome{Bytes: 500_000, Frames: 100, Received: 90, Busy: 250 * time.Millisecond}
		for _, delay := range delays[r.Scheme] {
			o.Objects = append(o.Objects, object{Delay: time.Duration(delay) * time.Millisecond, Rounds: 3})
		}
		outcomes[r] = o
	}
	records := p.records(outcomes)
	for i, want := range [][]float64{{0.75, 1, 0.25, 501, 3, 0.1, 0.25}, {0.25, 0.5, 1.5, 900, 3, 0.1, 0.25, 0.5, 3}} {
		r := records[i]
		got := []float64{r.OnTime.Value, r.Arrived.Value, r.Overhead.Value, r.P95.Value, r.Rounds.Value, r.FrameLoss.Value, r.Busy.Value, r.Lead.Value, r.Ratio.Value}
		for j := range want {
			if near := math.Abs(got[j]-want[j]) < 1e-9; !near {
				t.Errorf("%s has %v, want %v", r.Scheme, got, want)
				break
			}
		}
	}
	if err := p.Report("", p.records(nil)).WriteHTML(io.Discard); err != nil {
		t.Errorf("a report of empty roads: %v", err)
	}
}

func TestStoreKeepsRunsApartAndSurvivesDamage(t *testing.T) {
	s, err := openStore(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	want := outcome{[]object{{1, 2, 3, 4, 5, 6}}, 7, 8, 9, 10}
	if err := s.save(shortRun, want); err != nil {
		t.Fatal(err)
	}
	if got, ok := s.load(shortRun); !ok || !reflect.DeepEqual(got, want) {
		t.Errorf("loaded %+v, want %+v", got, want)
	}
	other := shortRun
	other.Period++
	if _, ok := s.load(other); ok {
		t.Error("a run with another period was taken as done")
	}
	if err := os.Truncate(s.path(shortRun), 20); err != nil {
		t.Fatal(err)
	}
	if _, ok := s.load(shortRun); ok {
		t.Error("a cut file was taken as done")
	}
}

func TestMissingSimulatorsAreNamed(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	_, err := Bench{Cache: t.TempDir(), Jobs: 1, Log: io.Discard}.Measure(smallPlan(t))
	for _, want := range []string{"sumo", "g++", "ns-3", "lab/install-simulators.sh"} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v does not name %s", err, want)
		}
	}
}
