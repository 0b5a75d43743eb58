package dir

import (
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

// These tests follow section 4 of the paper, claim by claim.

func TestEachBlockStartsWithKPlusRSymbols(t *testing.T) {
	w := newWorld(t, loseFirst(1, ofType(wire.TypeResult)))
	w.deliver(2000, paperPlan)
	symbols := w.sent(wire.TypeSymbol)
	if len(symbols) != 24 || len(w.sent(wire.TypeNack)) != 0 {
		t.Fatalf("%d symbols and %d NACKs; want 24 and none", len(symbols), len(w.sent(wire.TypeNack)))
	}
	for i, r := range symbols {
		if s := parsed(wire.ParseSymbol(r.b)); int(s.Block) != i/12 || int(s.ID) != i%12 || s.N != 12 || s.K != 10 || len(r.b) != 106 {
			t.Fatalf("symbol %d is %+v", i, s)
		}
	}
}

func TestSoftDeadlineIsRhoNDelta(t *testing.T) {
	plan := paperPlan
	plan.Rho = 0.5
	w := newWorld(t, perfect)
	w.deliver(2000, plan)
	if h := parsed(wire.ParseHeader(w.log[0].b)); h.Soft != 6*ms || h.Size != 2000 || h.SymbolSize != 100 {
		t.Fatalf("got %+v; want τ = 0.5 × 12 × 1 ms", h)
	}
}

func TestLossWithinRNeedsNoFeedback(t *testing.T) {
	w := newWorld(t, loseFirst(2, ofBlock(0)))
	if o := w.deliver(1000, paperPlan); o.Nacks != 0 || o.Delay != 21*ms {
		t.Fatalf("got %+v; want the twelfth symbol to complete it", o)
	}
}

func TestNackAtTheSoftDeadlineDrawsDeficitPlusMargin(t *testing.T) {
	w := newWorld(t, loseFirst(6, ofBlock(0)))
	o := w.deliver(1000, paperPlan)
	first := w.sent(wire.TypeNack)[0]
	// The first symbol to arrive left at 6 ms, and τ is 12 ms.
	if n := parsed(wire.ParseNack(first.b)); first.at != (6+10+12)*ms || n.Deficit != 4 || n.Have.Len() != 6 {
		t.Errorf("NACK %+v at %v", n, first.at)
	}
	// The deficit to K+1 is 5, and ΔR is 3. The NACK's copy draws nothing.
	if got := len(w.sent(wire.TypeSymbol)); got != 12+5+3 || o.Nacks != 1 || o.Rounds != 1 {
		t.Errorf("%d symbols, outcome %+v", got, o)
	}
}

func TestCooldownIsTauPlusRTT(t *testing.T) {
	w := newWorld(t, loseFirst(12+14, ofBlock(0)))
	w.deliver(1000, paperPlan)
	began := map[uint32]time.Duration{}
	for _, r := range w.sent(wire.TypeNack) {
		if round := parsed(wire.ParseNack(r.b)).Round; began[round] == 0 {
			began[round] = r.at
		}
	}
	if began[2]-began[1] != (12+20)*ms {
		t.Fatalf("rounds began at %v", began)
	}
}

func TestOneLostNackCostsLessThanACooldown(t *testing.T) {
	symbols, nacks := loseFirst(6, ofBlock(0)), loseFirst(1, ofType(wire.TypeNack))
	w := newWorld(t, func(b []byte) trip { return trip{lost: symbols(b).lost || nacks(b).lost} })
	if o := w.deliver(1000, paperPlan); o.Delay != (28+10+20+3)*ms {
		t.Fatalf("delay %v; want the copy, 10 ms behind, to draw the repair", o.Delay)
	}
}
