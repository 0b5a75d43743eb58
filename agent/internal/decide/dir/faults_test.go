package dir

import (
	"errors"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/fec"
)

func eachPlan(t *testing.T, test func(t *testing.T, plan Plan)) {
	for name, plan := range plans {
		t.Run(name, func(t *testing.T) { test(t, plan) })
	}
}

func TestBoundarySizes(t *testing.T) {
	eachPlan(t, func(t *testing.T, plan Plan) {
		for _, size := range []int{0, 1, 99, 100, 101, 999, 1000, 1001, 2050} {
			newWorld(t, loseFirst(1, ofType(wire.TypeSymbol))).deliver(size, plan)
		}
	})
}

func TestLostHeadersCostNoSymbols(t *testing.T) {
	w := newWorld(t, loseFirst(3, ofType(wire.TypeHeader)))
	w.deliver(3000, eagerPlan)
	if symbols, headers := len(w.sent(wire.TypeSymbol)), len(w.sent(wire.TypeHeader)); symbols != 30 || headers < 4 {
		t.Fatalf("%d symbols and %d headers", symbols, headers)
	}
}

func TestHeaderIsCopiedOnlyWhenALossWouldBeFatal(t *testing.T) {
	for deadline, want := range map[time.Duration]bool{30 * ms: true, time.Second: false} {
		w := newWorld(t, loseFirst(1, ofType(wire.TypeHeader)))
		data := content(500, 1)
		first := w.add(data, eagerPlan, deadline, 0)
		w.settle()
		w.check(first, data)
		if copied := w.sent(wire.TypeHeader)[1].at < path.RTT; copied != want {
			t.Errorf("deadline %v: copied %v", deadline, copied)
		}
	}
}

func TestEveryKindOfLostControlIsMadeGood(t *testing.T) {
	eachPlan(t, func(t *testing.T, plan Plan) {
		for _, kind := range []wire.Type{wire.TypeHeader, wire.TypeNack, wire.TypePoll, wire.TypeResult} {
			symbols, control := loseFirst(8, ofType(wire.TypeSymbol)), loseFirst(5, ofType(kind))
			newWorld(t, func(b []byte) trip { return trip{lost: symbols(b).lost || control(b).lost} }).deliver(3000, plan)
		}
	})
}

func TestWhollyLostBlocks(t *testing.T) {
	eachPlan(t, func(t *testing.T, plan Plan) {
		for block := range uint16(3) {
			newWorld(t, loseFirst(12, ofBlock(block))).deliver(3000, plan)
		}
		newWorld(t, loseFirst(36, ofType(wire.TypeSymbol))).deliver(3000, plan)
	})
}

func TestAcknowledgedButDropped(t *testing.T) {
	eachPlan(t, func(t *testing.T, plan Plan) {
		for _, kind := range []wire.Type{wire.TypeHeader, wire.TypeSymbol} {
			drop := loseFirst(4, ofType(kind))
			newWorld(t, func(b []byte) trip { return trip{swallow: drop(b).lost} }).deliver(3000, plan)
		}
	})
}

func TestAfter256SymbolsOnlyMissingIDsGoAgain(t *testing.T) {
	eachPlan(t, func(t *testing.T, plan Plan) {
		count := 0
		w := newWorld(t, func(b []byte) trip {
			if !ofBlock(0)(b) {
				return trip{}
			}
			count++
			return trip{lost: count > 5 && count <= 300}
		})
		w.deliver(1000, plan)
		for _, r := range w.sent(wire.TypeSymbol)[256:] {
			if id := parsed(wire.ParseSymbol(r.b)).ID; id < 5 {
				t.Fatalf("id %d went again, though it had arrived", id)
			}
		}
	})
}

// deficient finds k ids of one block that do not decode.
func deficient(t *testing.T, k int) (ids wire.IDSet) {
	rng := rand.New(rand.NewPCG(1, 1))
	d := *parsed(fec.NewDecoder(k, 1))
	for done := true; done; {
		ids = wire.IDSet{}
		if err := d.Reset(k); err != nil {
			t.Fatal(err)
		}
		for _, id := range rng.Perm(2 * k)[:k] {
			ids.Add(uint8(id))
			done = *parsed(d.Add(uint32(id), []byte{0}))
		}
	}
	return ids
}

func TestKSymbolsThatDoNotDecode(t *testing.T) {
	eachPlan(t, func(t *testing.T, plan Plan) {
		ids := deficient(t, 10)
		w := newWorld(t, func(b []byte) trip {
			s, err := wire.ParseSymbol(b)
			return trip{lost: err == nil && s.ID < 20 && !ids.Has(s.ID)}
		})
		w.deliver(1000, plan)
		if got := len(w.sent(wire.TypeSymbol)); got <= 20 {
			t.Fatalf("it decoded after %d symbols", got)
		}
	})
}

func TestBlockIDWrap(t *testing.T) {
	w := newWorld(t, perfect)
	w.deliver(100, eagerPlan)
	stale := w.sent(wire.TypeSymbol)[0].b
	wide := Plan{SymbolSize: 100, K: 1}
	for w.sender.nextBlock < 1<<16-100 {
		w.sender.nextBlock += 5000 // as if these blocks had been sent
		w.sender.nextBlock = min(w.sender.nextBlock, 1<<16-100)
		w.receive(stale)
		w.run(3 * time.Second)
		w.deliver(100, wide)
	}
	// This part has block 65536, whose BlockID is the stale symbol's.
	w.link = loseFirst(3, ofBlock(0))
	w.deliver(200*100, wide)
	if w.sender.nextBlock <= 1<<16 {
		t.Fatal("the ids did not wrap")
	}
}

func TestAStarvedPartGivesUpItsBlockIDs(t *testing.T) {
	w := newWorld(t, perfect)
	old := w.add(content(100, 1), eagerPlan, 0, 0)
	for w.sender.nextBlock <= maxSpan {
		w.sender.Cancel(w.add(make([]byte, 200_000), Plan{SymbolSize: 100, K: 1}, time.Second, 0))
	}
	if w.settle(); w.outcomes[old].Code != wire.Busy {
		t.Fatalf("got %+v", w.outcomes[old])
	}
}

func TestOutage(t *testing.T) {
	eachPlan(t, func(t *testing.T, plan Plan) {
		for _, length := range []time.Duration{2 * time.Second, 2 * abandonedAfter} {
			var w *world
			w = newWorld(t, func([]byte) trip { return trip{lost: w.now > 15*ms && w.now < length} })
			data := content(3000, 1)
			first := w.add(data, plan, 0, 0)
			w.settle()
			if length > abandonedAfter && w.outcomes[first].Code == wire.Busy {
				first = w.add(data, plan, 0, 0)
				w.settle()
			}
			w.check(first, data)
		}
	})
}

func TestBusyReceiver(t *testing.T) {
	w := newWorld(t, perfect)
	w.busy = true
	first := w.add(content(50_000, 1), eagerPlan, 0, 0)
	if w.settle(); w.outcomes[first].Code != wire.Busy || len(w.sent(wire.TypeSymbol)) > 21 || len(w.receiver.early) > 0 {
		t.Fatalf("outcome %+v after %d symbols", w.outcomes[first], len(w.sent(wire.TypeSymbol)))
	}
}

func TestSymbolsThatDoNotFitAreRefused(t *testing.T) {
	w := newWorld(t, perfect)
	h := wire.Header{Object: wire.Object{Total: 250}, Size: 250, SymbolSize: 100, K: 3}
	w.receiver.Header(0, 0, &h)
	for _, s := range []wire.Symbol{
		{K: 4, Data: make([]byte, 100)}, {K: 3, Data: make([]byte, 99)},
		{K: 3, ID: 2, Data: make([]byte, 100)}, {K: 3, ID: 3, Data: make([]byte, 50)},
	} {
		if err := w.receiver.Symbol(0, s); !errors.Is(err, wire.ErrMalformed) {
			t.Errorf("K %d, id %d, %d bytes: got %v", s.K, s.ID, len(s.Data), err)
		}
	}
}

func TestReceiverTablesAreBounded(t *testing.T) {
	w := newWorld(t, perfect)
	for i := range uint64(2000) {
		w.receiver.Header(0, 0, &wire.Header{Object: wire.Object{Total: 100}, Size: 100, SymbolSize: 100, K: 1, First: i})
		_ = w.receiver.Symbol(0, wire.Symbol{Block: uint16(9000 + i), K: 1, Data: []byte{1}})
	}
	r := w.receiver
	if len(r.live) != MaxLive || len(r.early) != maxEarly || len(r.ended) != maxEnded || len(r.replies) != MaxLive {
		t.Errorf("live %d, early %d, ended %d, replies %d", len(r.live), len(r.early), len(r.ended), len(r.replies))
	}
	if r.Expire(abandonedAfter); len(r.live)+len(r.early)+w.buffers != 0 {
		t.Errorf("after a silence: live %d, early %d, buffers %d", len(r.live), len(r.early), w.buffers)
	}
}

// Under any mix of faults, each part arrives once and intact, or has a deadline and is late.
func FuzzLossyLink(f *testing.F) {
	for seed := range uint64(60) {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, seed uint64) {
		rng := rand.New(rand.NewPCG(seed, 0))
		loss, disorder := rng.Float64()*0.6, rng.Float64()*0.3
		w := newWorld(t, func([]byte) (fate trip) {
			fate.lost, fate.swallow = rng.Float64() < loss, rng.Float64() < 0.02
			if rng.Float64() < disorder {
				fate.delay, fate.copies = time.Duration(rng.IntN(100))*ms, rng.IntN(3)
			}
			return fate
		})
		sent, deadlines := map[uint64][]byte{}, map[uint64]time.Duration{}
		for i := range uint64(12) {
			plan := Plan{SymbolSize: 20 + rng.IntN(80), K: 1 + rng.IntN(wire.MaxK), Eager: rng.Float64(), Caution: 3 * rng.Float64()}
			if rng.IntN(2) == 0 {
				plan.Rho, plan.R, plan.Margin = 1, rng.IntN(10), rng.IntN(10)
			}
			data, deadline := content(rng.IntN(6000), i), time.Duration(rng.IntN(2)*(1+rng.IntN(500)))*ms
			first := w.add(data, plan, deadline, 0)
			sent[first], deadlines[first] = data, deadline
			w.run(time.Duration(rng.IntN(100)) * ms)
		}
		w.settle()
		for first, data := range sent {
			o := w.outcomes[first]
			if _, arrived := w.delivered[first]; deadlines[first] == 0 || o.Code != wire.Late {
				w.check(first, data)
			} else if arrived && string(w.delivered[first]) != string(data) {
				t.Errorf("part %d arrived with wrong bytes", first)
			}
		}
		if w.run(2 * abandonedAfter); w.buffers != 0 {
			t.Errorf("%d buffers were never handed back", w.buffers)
		}
	})
}
