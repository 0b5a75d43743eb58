package dir

import (
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

// These are about repair on NACK where the paper is silent. Its own claims are in package policy.

func TestOneLostNackCostsLessThanACooldown(t *testing.T) {
	symbols, nacks := loseFirst(6, ofBlock(0)), loseFirst(1, ofType(wire.TypeNack))
	w := newWorld(t, func(b []byte) trip { return trip{lost: symbols(b).lost || nacks(b).lost} })
	// The last symbol arrives at 21 ms, and τ is 12 ms.
	if o := w.deliver(1000, paperPlan); o.Delay != (21+12+10+20+3)*ms {
		t.Fatalf("delay %v; want the copy, 10 ms behind, to draw the repair", o.Delay)
	}
}

func TestABlockThatLosesEverySymbolIsStillAskedFor(t *testing.T) {
	w := newWorld(t, loseFirst(12, ofBlock(1)))
	if o := w.deliver(2000, paperPlan); o.Nacks != 1 {
		t.Fatalf("got %+v", o)
	}
}

func TestTheFirstReleasesSoftDeadlineCountsFromTheFirstSymbol(t *testing.T) {
	r := newWorld(t, perfect).receiver
	r.Header(0, 0, &wire.Header{Object: wire.Object{Total: 1000}, Size: 1000, SymbolSize: 100, K: 10, Soft: 12 * ms, RTT: 20 * ms})
	for id := range 3 {
		if err := r.Symbol(time.Duration(5+id)*ms, wire.Symbol{N: 12, K: 10, ID: uint8(id), Data: make([]byte, 100)}); err != nil {
			t.Fatal(err)
		}
	}
	if _, wake := r.Control(8*ms, nil); wake != (5+12)*ms {
		t.Fatalf("the NACK is due at %v", wake)
	}
}
