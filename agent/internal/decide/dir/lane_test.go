package dir

import (
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

// drain returns the ids of all the symbols that a path is given now.
func drain(t *testing.T, s *Sender, on Path) (ids wire.IDSet) {
	t.Helper()
	for control, _, _ := s.Control(0, on, nil); control != nil; {
		control, _, _ = s.Control(0, on, nil)
	}
	for {
		datagram, _, _, err := s.Symbol(0, on, nil)
		if err != nil {
			t.Fatal(err)
		} else if datagram == nil {
			return ids
		} else if symbol, err := wire.ParseSymbol(datagram); err == nil {
			ids.Add(symbol.ID)
		}
	}
}

func TestAnotherPathTakesOverABlockWhoseIDsAreMostlyInFlight(t *testing.T) {
	for name, fail := range map[string]func(*Sender, Path){
		"silent": func(s *Sender, first Path) { first.Overdue = time.Second; s.Observe(0, first) },
		"ended":  func(s *Sender, first Path) { s.Drop(first.ID) },
	} {
		s, second := NewSender(0), path
		second.ID = 1
		part := Part{Object: wire.Object{Total: 20_000}, Data: content(20_000, 1), Plan: Plan{SymbolSize: 100, K: 200}}
		if _, err := s.Add(0, &part, path); err != nil {
			t.Fatal(err)
		}
		first, before := drain(t, s, path), drain(t, s, second)
		fail(s, path)
		if after := drain(t, s, second); first.Len() != 200 || before.Len() != 0 || after.Len() != 200 {
			t.Errorf("%s: the first path took %d ids, and the second %d and then %d", name, first.Len(), before.Len(), after.Len())
		}
	}
}

func TestStallsAreKnownByTheirLength(t *testing.T) {
	var s stalls
	for now := time.Duration(0); now < time.Minute; now += 2 * ms {
		s.observe(now, now%time.Second-900*ms, true) // overdue for the last 100 ms of each second
	}
	if short, long, never := s.beyond(4*ms), s.beyond(64*ms), s.beyond(300*ms); short < 0.08 || short > 0.1 || long < 0.03 || long > 0.04 || never != priorOut {
		t.Errorf("it is overdue by 4, 64 and 300 ms for %.3f, %.3f and %.3f of the time", short, long, never)
	}
}
