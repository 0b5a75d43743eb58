package dir

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

func TestNoSpareSymbolsWhileThereIsTimeToRepair(t *testing.T) {
	w := newWorld(t, loseFirst(4, ofType(wire.TypeSymbol)))
	data := content(5000, 1)
	first := w.add(data, Plan{SymbolSize: 100, K: 50, Caution: 2}, 300*ms, 0)
	w.settle()
	w.check(first, data)
	if symbols, nacks := len(w.sent(wire.TypeSymbol)), len(w.sent(wire.TypeNack)); symbols != 54 || nacks != 0 {
		t.Fatalf("%d symbols and %d NACKs; want the four losses made good, unasked", symbols, nacks)
	}
}

func TestSpareSymbolsCoverATailThatFeedbackCannot(t *testing.T) {
	w := newWorld(t, func(b []byte) trip {
		s, err := wire.ParseSymbol(b)
		return trip{lost: err == nil && s.ID >= 45 && s.ID < 50}
	})
	w.expect(chain(0.03, 0.3))
	data := content(5000, 1)
	first := w.add(data, Plan{SymbolSize: 100, K: 50, Caution: 2}, 75*ms, 0)
	w.settle()
	w.check(first, data)
}

// expect gives the sender a history of loss.
func (w *world) expect(next func() bool) {
	for range 5000 {
		w.sender.lane(path).observe(next())
	}
}

func TestASmallPartSpacesItsSpareSymbolsOut(t *testing.T) {
	w := newWorld(t, loseFirst(3, ofType(wire.TypeSymbol)))
	w.expect(chain(0.03, 0.1))
	w.add(content(200, 1), Plan{SymbolSize: 100, K: 2, Caution: 2}, 45*ms, 0)
	w.settle()
	if spare := w.sent(wire.TypeSymbol)[2:]; spare[1].at-spare[0].at < 3*ms || len(w.delivered) != 1 {
		t.Fatalf("the first spare symbols left at %v and %v", spare[0].at, spare[1].at)
	}
}

func TestBlocksAreInterleavedOnlyForADeadline(t *testing.T) {
	for deadline, want := range map[time.Duration]uint16{time.Second: 1, 0: 0} {
		w := newWorld(t, perfect)
		w.add(content(2000, 1), eagerPlan, deadline, 0)
		if w.settle(); parsed(wire.ParseSymbol(w.sent(wire.TypeSymbol)[1].b)).Block != want {
			t.Errorf("deadline %v: the second symbol is not of block %d", deadline, want)
		}
	}
}

func TestLateParts(t *testing.T) {
	eachPlan(t, func(t *testing.T, plan Plan) {
		w := newWorld(t, perfect)
		data := content(5000, 1)
		dropped := w.add(data, plan, 40*ms, 0)
		if w.settle(); w.outcomes[dropped].Code != wire.Late || w.outcomes[dropped].Unconfirmed || len(w.delivered)+w.buffers != 0 {
			t.Errorf("outcome %+v, %d delivered, %d buffers held", w.outcomes[dropped], len(w.delivered), w.buffers)
		}
		if symbols := w.sent(wire.TypeSymbol); symbols[len(symbols)-1].at > 30*ms {
			t.Errorf("a symbol left at %v, too late to arrive", symbols[len(symbols)-1].at)
		}
		kept := w.add(data, plan, 40*ms, wire.FlagDeliverLate)
		w.settle()
		w.check(kept, data)
	})
}

func TestAPartThatSeemsHopelessGetsAirOnlyWhileItIsAlone(t *testing.T) {
	for _, alone := range []bool{true, false} {
		w := newWorld(t, perfect)
		first := w.add(content(50_000, 1), eagerPlan, 100*ms, 0)
		if !alone {
			w.add(content(500, 2), eagerPlan, 200*ms, 0)
		}
		if w.settle(); w.outcomes[first].Code != wire.Late || (w.outcomes[first].Sent > 0) != alone {
			t.Errorf("alone %v: outcome %+v", alone, w.outcomes[first])
		}
	}
}

func TestSilenceAfterTheDeadlineIsUnconfirmed(t *testing.T) {
	w := newWorld(t, loseFirst(math.MaxInt, ofType(wire.TypeResult)))
	first := w.add(content(500, 1), eagerPlan, 100*ms, 0)
	if w.settle(); !w.outcomes[first].Unconfirmed || w.now > 100*ms+Patience(path.RTT)+path.RTT+ms {
		t.Fatalf("outcome %+v at %v", w.outcomes[first], w.now)
	}
}

func TestEarliestDeadlineFirst(t *testing.T) {
	w := newWorld(t, perfect)
	data := content(3000, 1)
	bulk := w.add(data, eagerPlan, 0, 0)
	relaxed := w.add(data, eagerPlan, time.Second, 0)
	urgent := w.add(data, eagerPlan, 500*ms, 0)
	w.settle()
	for first, want := range map[uint64]time.Duration{urgent: 39 * ms, relaxed: 69 * ms, bulk: 99 * ms} {
		if got := w.outcomes[first].Delay; got != want {
			t.Errorf("part %d took %v; want %v", first, got, want)
		}
	}
}

func TestClockIgnoresQueueingAndFollowsDrift(t *testing.T) {
	var c Clock
	rng := rand.New(rand.NewPCG(1, 1))
	for i := range 10_000 {
		sent := time.Duration(i) * 300 * ms
		local := func(t time.Duration) time.Duration { return skew + t + t/10_000 } // 100 ppm fast
		h := wire.Header{Clock: sent, Age: 5 * ms, RTT: 20 * ms}
		c.Observe(local(sent+10*ms+time.Duration(i%4*rng.IntN(50))*ms), &h)
		if off := c.Origin(&h) - local(sent-5*ms); off.Abs() > ms/2 {
			t.Fatalf("header %d: off by %v", i, off)
		}
	}
}

// chain returns a Gilbert-Elliott channel that steps once a symbol.
func chain(alpha, beta float64) func() (arrived bool) {
	rng, good := rand.New(rand.NewPCG(1, 2)), true
	return func() bool {
		if x := rng.Float64(); good && x < alpha || !good && x < beta {
			good = !good
		}
		return good
	}
}

func TestEstimatorFindsTheChannelAndFollowsAChange(t *testing.T) {
	e := newEstimator()
	feed := func(next func() bool, n int) Channel {
		for range n {
			e.observe(next())
		}
		return e.channel()
	}
	if c := feed(chain(0.03, 0.3), 20_000); math.Abs(c.Loss-0.091) > 0.025 || math.Abs(c.Burst-3.33) > 0.7 {
		t.Errorf("got %+v; want 9.1%% loss in bursts of 3.3", c)
	}
	if c := feed(func() bool { return true }, 1200); c.Loss > 0.01 {
		t.Errorf("got %+v on a clean link", c)
	}
	if c := feed(func() bool { return false }, 5000); c.Loss > 0.25 {
		t.Errorf("got %+v; an outage is not a loss rate", c)
	}
}

func TestSpareReachesTheQuantileItAimsAt(t *testing.T) {
	const trials, z, tail = 20_000, 2, 0.023
	for _, c := range []struct {
		alpha, beta float64
		need        int
	}{{0.035, 0.35, 71}, {0.035, 0.12, 71}, {0.035, 0.35, 20}, {0.1, 0.9, 128}} {
		spare := Channel{Loss: c.alpha / (c.alpha + c.beta), Burst: 1 / c.beta}.spare(c.need, z)
		next, short := chain(c.alpha, c.beta), 0
		for range trials {
			arrived := 0
			for range c.need + spare {
				if next() {
					arrived++
				}
			}
			if arrived < c.need {
				short++
			}
		}
		if share := float64(short) / trials; share > 1.5*tail || share < tail/4 {
			t.Errorf("%+v: %d spare symbols fell short %.3f of the time; want about %v", c, spare, share, tail)
		}
	}
}

func TestAQueueOnTheWayBackDoesNotMoveTheOrigin(t *testing.T) {
	const offset, transit = time.Hour, 2 * time.Millisecond
	var c Clock
	for i, rtt := range []time.Duration{5 * transit, 2 * transit, 9 * transit} {
		h := wire.Header{Clock: time.Duration(i) * time.Second, RTT: rtt}
		if c.Observe(offset+h.Clock+transit, &h); i > 0 && c.Origin(&h) != offset+h.Clock {
			t.Errorf("with a round trip of %v, the origin is out by %v", rtt, c.Origin(&h)-offset-h.Clock)
		}
	}
}
