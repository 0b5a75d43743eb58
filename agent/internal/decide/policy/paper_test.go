package policy

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"gonum.org/v1/gonum/mat"

	"github.com/bcdir/bcdir/agent/internal/decide/dir"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

// This file follows the paper, claim by claim, in the order of its sections. docs/paper.md lists
// the readings that are ours. The lemma and the theorems of section 4.5 are in lab/internal/model.

// round is one of the paper's transmission rounds, on a link where Δ is 1 ms and the RTT 20 ms.
type round struct {
	header  wire.Header
	symbols []timed[wire.Symbol] // as they left
	nacks   []timed[wire.Nack]   // the first copy of each, as it left
	outcome dir.Outcome

	buffer []byte
	whole  bool
}

// pace is the time between symbols that the congestion controller allows.
var pace = ms

type timed[T wire.Symbol | wire.Nack | []byte] struct {
	at   time.Duration
	item T
}

func (r *round) Admit(_ *wire.Header, size int, _ time.Duration) ([]byte, wire.Result) {
	r.buffer = make([]byte, size)
	return r.buffer, wire.Result{}
}
func (r *round) Complete(uint64, time.Duration) { r.whole = true }
func (r *round) Release(uint64)                 {}

// play sends so many symbols' worth of data under a scheme. The link loses the symbols whose
// places in the order of sending are from lostFrom to before lostTo. A deadline of zero is none.
func play(t *testing.T, scheme string, symbols, lostFrom, lostTo int, deadline time.Duration) *round {
	t.Helper()
	path := dir.Path{MinRTT: 20 * ms, RTT: 20 * ms, Interval: ms}
	data := make([]byte, symbols*paperSymbolSize)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	plan := must(New(10e6, rand.New(rand.NewPCG(1, 1)))).Decide(must(ParseScheme(scheme)), new(History), &Situation{Size: len(data), MaxSymbolSize: 1400, Path: path}).Plan
	r, sender := new(round), dir.NewSender(0)
	receiver := dir.NewReceiver(r)
	must(sender.Add(0, &dir.Part{Object: wire.Object{Total: int64(len(data)), Deadline: deadline}, Data: data, Plan: plan}, path))
	var flying []timed[[]byte]
	for now := time.Duration(0); now < 2*time.Second; now += ms / 2 {
		for ; len(flying) > 0 && flying[0].at <= now; flying = flying[1:] {
			r.deliver(now, flying[0].item, sender, receiver)
		}
		if r.whole {
			receiver.Finish(wire.Result{Code: wire.Stored, Delay: now})
		}
		sender.Observe(now, path)
		sender.Expire(now)
		receiver.Expire(now)
		if ended := sender.Outcomes(); len(ended) > 0 {
			if r.outcome = ended[0]; r.whole && !slices.Equal(r.buffer, data) {
				t.Fatal("the data arrived changed")
			}
			return r
		}
		answer, _ := receiver.Control(now, nil)
		if n, err := wire.ParseNack(answer); err == nil && !slices.ContainsFunc(r.nacks, func(old timed[wire.Nack]) bool { return old.item.Block == n.Block && old.item.Round == n.Round }) {
			r.nacks = append(r.nacks, timed[wire.Nack]{now, n})
		}
		control, _, _ := sender.Control(now, path, nil)
		var symbol []byte
		if now%pace == 0 {
			symbol, _, _, _ = sender.Symbol(now, path, nil)
		}
		if s, err := wire.ParseSymbol(symbol); err == nil {
			if r.symbols = append(r.symbols, timed[wire.Symbol]{now, s}); len(r.symbols) > lostFrom && len(r.symbols) <= lostTo {
				symbol = nil
			}
		}
		for _, datagram := range [][]byte{answer, control, symbol} {
			if datagram != nil {
				flying = append(flying, timed[[]byte]{now + path.RTT/2, datagram})
			}
		}
	}
	t.Fatal("the round never ended")
	return nil
}

func (r *round) deliver(now time.Duration, datagram []byte, sender *dir.Sender, receiver *dir.Receiver) {
	switch wire.TypeOf(datagram) {
	case wire.TypeHeader:
		r.header = must(wire.ParseHeader(datagram))
		receiver.Header(now, 0, &r.header)
	case wire.TypeSymbol:
		must(0, receiver.Symbol(now, must(wire.ParseSymbol(datagram))))
	case wire.TypeNack:
		sender.Nack(now, new(must(wire.ParseNack(datagram))))
	case wire.TypeResult:
		sender.Result(now, new(must(wire.ParseResult(datagram))))
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func near(t *testing.T, what string, got, want float64) {
	t.Helper()
	if math.Abs(got-want) > 1e-6 {
		t.Errorf("%s is %v; want %v", what, got, want)
	}
}

// Section 3.1.
func TestEachBlockIsKSourceSymbolsAndThenRRepairSymbols(t *testing.T) {
	r := play(t, "fixed:10,2,3", 20, 0, 0, 0)
	if len(r.symbols) != 24 || len(r.nacks) != 0 {
		t.Fatalf("%d symbols and %d NACKs; want 24 and none", len(r.symbols), len(r.nacks))
	}
	for i, s := range r.symbols {
		if s := s.item; int(s.Block) != i/12 || int(s.ID) != i%12 || s.N != 12 || s.K != 10 {
			t.Fatalf("symbol %d is %+v", i, s)
		}
	}
}

// Section 3.4.
func TestOverheadIsAllButThePayloadOverThePayload(t *testing.T) {
	r := play(t, "fixed:10,2,3", 20, 0, 0, 0)
	size := 20 * paperSymbolSize
	if least := 24*(paperSymbolSize+wire.SymbolHeaderSize) + len(r.header.Append(nil)); r.outcome.Sent < least {
		t.Errorf("%d bytes were counted, and symbols and the Data Header take %d", r.outcome.Sent, least)
	}
	near(t, "o", (&Outcome{Size: size, Sent: r.outcome.Sent}).overhead(), float64(r.outcome.Sent-size)/float64(size))
}

// Section 4.2.
func TestABlockIsDecodedAsSoonAsItCanBe(t *testing.T) {
	if r := play(t, "fixed:10,4,3", 10, 0, 2, 0); len(r.nacks) != 0 || r.outcome.Delay != r.symbols[11].at+10*ms {
		t.Fatalf("got %+v; want the twelfth symbol to complete it", r.outcome)
	}
}

func TestANackDrawsNewSymbolsForTheDeficitAndTheMargin(t *testing.T) {
	r := play(t, "fixed:10,2,3", 10, 0, 6, 0)
	// Six arrived, so the deficit to K+1 is 5, and ΔR is 3.
	if len(r.symbols) != 12+5+3 || r.outcome.Nacks != 1 || r.symbols[12].item.ID != 12 || r.symbols[19].item.ID != 19 {
		t.Fatalf("%d symbols, and %+v", len(r.symbols), r.outcome)
	}
}

func TestTheCooldownIsTauAndARoundTrip(t *testing.T) {
	if r := play(t, "fixed:10,2,3", 10, 6, 20, 0); r.nacks[1].at-r.nacks[0].at != r.header.Window+20*ms {
		t.Fatalf("the NACKs went at %v and %v", r.nacks[0].at, r.nacks[1].at)
	}
}

func TestRepairEndsWithTheDeadline(t *testing.T) {
	if r := play(t, "fixed:10,2,3", 10, 6, 1000, 200*ms); r.outcome.Code != wire.Late || len(r.nacks) < 3 || r.symbols[len(r.symbols)-1].at > 200*ms {
		t.Fatalf("got %+v after %d NACKs", r.outcome, len(r.nacks))
	}
}

// Section 4.3, with its two tables.
func TestTheHeadersHaveThePapersFields(t *testing.T) {
	r := play(t, "fixed:10,2,3", 20, 0, 0, 0)
	// V, D (8 bytes), L (4) and the soft deadline (4). Then V, BlockID (2), N, K and SymID.
	header, symbol := r.header.Append(nil), r.symbols[13].item.Append(nil)
	if want := []byte{0x11, 0, 0, 0, 0, 0, 0, 0x5d, 0xc0, 0, 0, 0x04, 0xb0, 0, 0, 0x46, 0x50}; !slices.Equal(header[:17], want) {
		t.Errorf("the Data Header begins %x", header[:17])
	}
	if !slices.Equal(symbol[:6], []byte{0x01, 0, 1, 12, 10, 1}) || len(symbol) != 6+paperSymbolSize {
		t.Errorf("a symbol of %d bytes begins %x", len(symbol), symbol[:6])
	}
}

func TestANewRoundWaitsForTheLastToComplete(t *testing.T) {
	for name, want := range map[string]bool{"paper": true, "fec-only": true, "dir-only": true, "bcdir": false} {
		if must(ParseScheme(name)).OneAtATime() != want {
			t.Errorf("%s: want %v", name, want)
		}
	}
}

// Section 4.4.
func TestTauIsRhoNDeltaWithRhoBetweenZeroAndOne(t *testing.T) {
	if h := play(t, "fixed:30,10,0", 60, 0, 0, 0).header; h.Window != time.Duration(paperRho*40*float64(ms)) || h.Window <= 0 || h.Window >= 40*ms {
		t.Fatalf("τ is %v, and NΔ is 40 ms", h.Window)
	}
}

func TestTauIsAWindowAfterTheNominalSpan(t *testing.T) {
	for name, lost := range map[string][2]int{"the head": {0, 6}, "the middle": {3, 9}, "the tail": {6, 12}} {
		r := play(t, "fixed:10,2,3", 10, lost[0], lost[1], 0)
		if want := r.symbols[11].at + 10*ms + r.header.Window; r.nacks[0].at != want {
			t.Errorf("with %s lost, the NACK went at %v; want %v", name, r.nacks[0].at, want)
		}
	}
}

// Δ follows the sending rate, so a controller that holds symbols back must draw no repair.
func TestASlowPaceDrawsNoRepair(t *testing.T) {
	defer func(usual time.Duration) { pace = usual }(pace)
	pace = 15 * ms
	if r := play(t, "fixed:10,0,3", 30, 0, 0, 0); len(r.symbols) != 30 {
		t.Fatalf("%d symbols went, after %d NACKs", len(r.symbols), len(r.nacks))
	}
}

func TestOneLossDrawsOneNackHoweverManyBlocksFollow(t *testing.T) {
	if r := play(t, "dir-only", 800, 5, 6, 0); len(r.nacks) != 1 || len(r.symbols) != 800+2+10 {
		t.Fatalf("%d NACKs and %d symbols", len(r.nacks), len(r.symbols))
	}
}

// Section 4.6, the context.
func TestTheContextIsFourSmoothedMetricsTheCodeRateAndTheFailureRatio(t *testing.T) {
	var h paperHistory
	h.record(Action{40, 10, 4}, &Outcome{Size: 96_000, Sent: 120_000, OnTime: true, Delay: 153600 * time.Microsecond, Nacks: 2}, 10e6)
	h.record(Action{20, 10, 0}, &Outcome{Size: 96_000, Sent: 144_000, Nacks: 12}, 10e6)
	// Each is 0.8 of the first round's value, and 0.2 of the second's.
	for i, want := range []float64{0.8 * 0.5, 0.8*0.25 + 0.2*0.5, 0.8*1 + 0.2*3, 0.8, 10.0 / 20, 1.0 / paperWindow} {
		near(t, []string{"φ", "o", "γ", "η", "Λ", "Θ"}[i], h.context()[i], want)
	}
	for range paperWindow {
		h.record(Action{K: 20}, &Outcome{OnTime: true}, 10e6)
	}
	near(t, "Θ after W successes", h.context()[5], 0)
}

// The actions, with the ranges of section 5.1.
func TestTheActionsFillTheirRanges(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	low, high := Action{99, 99, 99}, Action{}
	for range 200 {
		var w [maxEncoding]float64
		for i := range w {
			w[i] = rng.NormFloat64()
		}
		a := bestAction(&w)
		low, high = Action{min(low.K, a.K), min(low.R, a.R), min(low.Margin, a.Margin)}, Action{max(high.K, a.K), max(high.R, a.R), max(high.Margin, a.Margin)}
	}
	if low != (Action{20, 0, 0}) || high != (Action{60, 20, 20}) {
		t.Fatalf("they run from %v to %v", low, high)
	}
}

// The reward, with the weights of section 5.1.
func TestTheRewardHasFourTerms(t *testing.T) {
	reward := func(o Outcome) float64 {
		o.Size = 96_000
		return new(paperHistory).record(Action{K: 40}, &o, 10e6)
	}
	base := Outcome{Sent: 96_000, OnTime: true}
	near(t, "w_o, with no overhead", reward(base), 0.3)
	near(t, "the reward with an overhead of δ", reward(Outcome{Sent: 120_000, OnTime: true}), 0.3/2)
	near(t, "w_φ, at half the link's rate", reward(Outcome{Sent: 96_000, OnTime: true, Delay: 153600 * time.Microsecond})-reward(base), 0.5)
	near(t, "w_η", reward(Outcome{Sent: 96_000})-reward(base), -0.3)
	near(t, "w_γ, with one round for each of two blocks", reward(Outcome{Sent: 96_000, OnTime: true, Nacks: 2})-reward(base), -0.3)
}

// Section 4.7.
func TestTheFeaturesAreOneContextActionAndTheirProduct(t *testing.T) {
	b := must(newBandit(2, 2, paperBandit))
	must(0, b.learn([]float64{2, 3}, []float64{5, 7}, 0))
	if want := []float64{1, 2, 3, 5, 7, 10, 14, 15, 21}; !slices.Equal(b.features, want) {
		t.Fatalf("got %v", b.features)
	}
}

func TestThePosteriorIsDiscountedLinearRegression(t *testing.T) {
	const n = 4
	b, rng := must(newBandit(1, 1, paperBandit)), rand.New(rand.NewPCG(1, 1))
	v, sum, discount := mat.NewDense(n, n, nil), mat.NewVecDense(n, nil), paperBandit.Discount
	for range 50 {
		reward := rng.Float64()
		must(0, b.learn([]float64{rng.Float64()}, []float64{rng.Float64()}, reward))
		f := mat.NewVecDense(n, b.features)
		v.Scale(discount, v)
		v.RankOne(v, 1, f, f)
		sum.ScaleVec(discount, sum)
		sum.AddScaledVec(sum, reward, f)
	}
	for i := range n {
		v.Set(i, i, v.At(i, i)+paperBandit.Ridge) // ours: the prior is not forgotten
	}
	var want mat.VecDense
	must(0, want.SolveVec(v, sum))
	mean := make([]float64, n)
	b.Mean(mean)
	for i := range n {
		if math.Abs(mean[i]-want.AtVec(i)) > 0.01 {
			t.Fatalf("the mean is %v; want V⁻¹b = %v", mean, want.RawVector().Data)
		}
	}
}

func TestTheActionIsTheBestUnderTheDrawnWeights(t *testing.T) {
	p := must(New(10e6, rand.New(rand.NewPCG(1, 1))))
	var h History
	h.paper.record(Action{40, 10, 4}, &Outcome{Size: 96_000, Sent: 120_000, OnTime: true, Delay: 200 * ms, Nacks: 1}, 10e6)
	chosen, x := p.Decide(must(ParseScheme("paper")), &h, &Situation{MaxSymbolSize: 1400}).action, h.paper.context()
	score := func(a Action) float64 {
		psi := a.encode()
		must(0, p.paper.learn(x[:paperContext], psi[:], 0)) // which leaves f in features, and the draw in theta
		return mat.Dot(mat.NewVecDense(len(p.paper.theta), p.paper.theta), mat.NewVecDense(len(p.paper.theta), p.paper.features))
	}
	best := score(chosen)
	for i := range 21 * 11 * 11 {
		if a := (Action{20 + 2*(i%21), 2 * (i / 21 % 11), 2 * (i / 231)}); score(a) > best+1e-9 {
			t.Fatalf("%v scores more than %v", a, chosen)
		}
	}
}

// Section 5.1.
func TestTheAblationsHaveThePapersActions(t *testing.T) {
	if fec, incremental := must(ParseScheme("fec-only")).Action, must(ParseScheme("dir-only")).Action; fec != (Action{40, 10, 0}) || incremental != (Action{40, 0, 10}) {
		t.Fatalf("got %v and %v", fec, incremental)
	}
}
