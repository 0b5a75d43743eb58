package paper

import (
	"encoding/json"
	"io"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/bcdir/bcdir/lab/internal/model"
	"github.com/bcdir/bcdir/lab/internal/stats"
)

func TestAFleetHasTheAuthorsVehiclesAtEachDensity(t *testing.T) {
	for i, want := range []int{45, 57, 36, 29} {
		got := 0
		for _, v := range fleet(fleetSize, FittedBeta, 1, forTest) {
			if v.Alpha >= densities[i].low && v.Alpha <= densities[i].high {
				got++
			}
		}
		if got != want {
			t.Errorf("%d vehicles at %d an hour, want %d", got, densities[i].perHour, want)
		}
	}
}

func TestTheSocketLosesInBurstsOfPackets(t *testing.T) {
	var s lossySocket
	if s.loses(1) || s.written() != 0 {
		t.Error("the handshake was lost or counted")
	}
	s.begin(model.Channel{Alpha: 0.05, Beta: 0.2}, rand.New(rand.NewPCG(1, 2)))
	const packets = 100_000
	var lost, bursts float64
	for i, before := 0, false; i < packets; i++ {
		now := s.loses(1)
		if now {
			if lost++; !before {
				bursts++
			}
		}
		before = now
	}
	if math.Abs(lost/packets-0.198) > 0.01 || math.Abs(lost/bursts-4.8) > 0.2 || s.written() != packets {
		t.Errorf("%v lost in %v bursts, and %d bytes counted", lost, bursts, s.written())
	}
}

func TestTheFrozenBanditTakesWhatPaid(t *testing.T) {
	b, err := newBandit(1)
	if err != nil {
		t.Fatal(err)
	}
	h, want := history{goodput: 0.4, success: 1}, action{k: 7, r: 3, margin: 9}
	for a, reward := range map[action]float64{want: 1, {7, 4, 8}: 0.3, {2, 3, 1}: 0.3, {0, 0, 0}: 0} {
		if err := b.Update(h.features(a), reward); err != nil {
			t.Fatal(err)
		}
	}
	if got := h.best(b.frozen()); got != want || got.String() != "fixed:34,6,18" {
		t.Errorf("it takes %v", got)
	}
}

func TestTheRewardIsThePapers(t *testing.T) {
	o := outcome{arrived: true, delay: 1000 * ms, sent: 156_250, rounds: 3}
	for halved, rounds := range map[bool]float64{false: 3, true: 1} {
		if got, want := new(history).record(action{}, o, 125_000, 500*ms, halved), 0.1-0.3-0.3*rounds+0.15; math.Abs(got-want) > 1e-9 {
			t.Errorf("halved %v: got %v, want %v", halved, got, want)
		}
	}
}

func TestVerdictsFollowTheRule(t *testing.T) {
	trial := func(setting string, values ...float64) Trial {
		t := Trial{Setting: setting}
		for i, value := range values {
			t.Checks = append(t.Checks, check(string(rune('x'+i)), stats.Estimate{Value: value, Low: value - 1, High: value + 1}, above(0)))
		}
		return t
	}
	const met, unsure, refuted = 2, -0.5, -2
	for _, c := range []struct {
		a, b      []float64
		verdict   Verdict
		condition string
	}{
		{[]float64{met, met, unsure}, []float64{met, met, met}, Holds, ""},
		{[]float64{met}, []float64{refuted}, Conditional, "a"},
		{[]float64{met, refuted, met}, []float64{refuted, refuted, met}, Conditional, "a, but for y"},
		{[]float64{refuted}, []float64{unsure}, Untestable, "too close to call: b"},
		{[]float64{met, refuted}, []float64{refuted, unsure}, Fails, ""},
	} {
		if got := judge("", []Trial{trial("a", c.a...), trial("b", c.b...)}); got.Verdict != c.verdict || got.Condition != c.condition {
			t.Errorf("%v and %v: %s (%s)", c.a, c.b, got.Verdict, got.Condition)
		}
	}
}

func TestTheSmallestPlanMakesEveryFigureAndVerdict(t *testing.T) {
	one := Effort{Test: 1, Training: 1, Repeats: 1}
	e, err := Plan{Urban: Effort{2, 1, 1}, Small: one, Large: Effort{Test: 1, Repeats: 1}, Runs: 10, Seed: 1, Jobs: 2}.Run(io.Discard)
	if err != nil {
		t.Fatal(err)
	}
	records, _ := e.Report()
	if _, err := json.Marshal(records); err != nil {
		t.Fatal(err)
	}
	figures := map[string]bool{}
	for _, r := range records {
		if figures[r.Figure] = true; r.Claim != nil && (r.Verdict == "" || len(r.Trials[0].Checks) == 0) {
			t.Errorf("%q was not judged", r.Text)
		}
	}
	if len(figures) != 14 {
		t.Errorf("the figures are %v", figures)
	}
	// On their controller 32 packets go at once, and the rest when the first is acknowledged.
	if o := e.small.row(entrant{quic, authors}, 500*ms).outcomes[0][0]; !o.within(170*ms) || o.within(120*ms) || o.overhead < 0.02 || o.overhead > 0.06 {
		t.Errorf("QUIC on a stable link: %+v", o)
	}
}
