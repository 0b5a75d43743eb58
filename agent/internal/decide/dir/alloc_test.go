package dir

import (
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

// loop is a Host that reuses one buffer.
type loop struct {
	buffer []byte
	whole  bool
}

func (l *loop) Admit(_ *wire.Header, size int, _ time.Duration) ([]byte, wire.Result) {
	return l.buffer[:size], wire.Result{}
}

func (l *loop) Complete(uint64, time.Duration) { l.whole = true }

func (*loop) Release(uint64) {}

// onePart returns a function that takes 100 KB from a Sender to a Receiver
// with every tenth symbol lost.
func onePart(t testing.TB) func() {
	host := &loop{buffer: make([]byte, 2*100_000)}
	s, r, buf := NewSender(0), NewReceiver(host), make([]byte, 0, wire.MaxDatagram)
	msg := Part{Object: wire.Object{Total: 100_000}, Data: content(100_000, 1), Plan: Plan{SymbolSize: 1409, K: 71}}
	check := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	var h wire.Header
	return func() {
		first, err := s.Add(0, &msg, path)
		check(err)
		b, tag, _ := s.Control(0, path, buf)
		h, err = wire.ParseHeader(b)
		check(err)
		r.Header(0, 0, &h)
		s.Fate(tag, true)
		host.whole = false
		for i := 0; !host.whole; i++ {
			b, tag, _, err := s.Symbol(0, path, buf)
			check(err)
			if s.Fate(tag, i%10 != 0); i%10 != 0 {
				symbol, err := wire.ParseSymbol(b)
				check(err)
				check(r.Symbol(0, symbol))
			}
		}
		r.Finish(wire.Result{First: first, Code: wire.Stored})
		b, _ = r.Control(0, buf)
		res, err := wire.ParseResult(b)
		check(err)
		s.Result(0, &res)
		s.Outcomes()
	}
}

func TestNoAllocationOnceWarm(t *testing.T) {
	part := onePart(t)
	for range maxEnded {
		part()
	}
	if n := testing.AllocsPerRun(20, part); n != 0 {
		t.Fatalf("%v allocations a part", n)
	}
}

func BenchmarkPart(b *testing.B) {
	part := onePart(b)
	b.ReportAllocs()
	for b.Loop() {
		part()
	}
}
