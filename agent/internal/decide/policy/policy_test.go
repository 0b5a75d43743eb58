package policy

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/dir"
	"github.com/bcdir/bcdir/radio"
)

const ms = time.Millisecond

func newPolicy(t testing.TB) *Policy {
	p, err := New(10e6, rand.New(rand.NewPCG(1, 1)))
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func far() *Situation {
	return &Situation{
		Size: 100_000, MaxSymbolSize: 1409, Left: 200 * ms,
		Path: dir.Path{MinRTT: 100 * ms, RTT: 100 * ms, Interval: 1190 * time.Microsecond}, Losses: dir.Losses{Channel: dir.Channel{Loss: 0.09, Burst: 3}, Recent: dir.Channel{Loss: 0.09, Burst: 3}, Lasting: dir.Channel{Loss: 0.09, Burst: 3}},
	}
}

func TestParseScheme(t *testing.T) {
	for text, want := range map[string]Scheme{
		"bcdir":              {"bcdir", BCDIR, Action{}, nil, "radio"},
		"paper/bbr2":         {"paper", Paper, Action{}, nil, "bbr2"},
		"fec-only":           {"fec-only", Fixed, Action{40, 10, 0}, nil, "radio"},
		"dir-only":           {"dir-only", Fixed, Action{40, 0, 10}, nil, "radio"},
		"fixed:84,21,4/reno": {"fixed:84,21,4", Fixed, Action{84, 21, 4}, nil, "reno"},
		"stream/reno":        {"stream", Stream, Action{}, nil, "reno"},
	} {
		if got, err := ParseScheme(text); got != want || err != nil {
			t.Errorf("%s: got %+v, %v", text, got, err)
		}
	}
	if got, err := ParseScheme("frozen:2.5,0/reno"); err != nil || got.Kind != BCDIR || *got.Frozen != (Stance{2.5, 0}) {
		t.Errorf("got %+v, %v", got, err)
	}
	for _, text := range []string{"", "fast", "frozen:2", "frozen:NaN,1", "frozen:1,7", "frozen:1,1,1", "bcdir/", "bcdir/cubic", "fixed:", "fixed:0,1,1", "fixed:201,0,0", "fixed:200,56,0", "fixed:1,2", "fixed:1,-2,3"} {
		if _, err := ParseScheme(text); err == nil || !strings.Contains(err.Error(), text) {
			t.Errorf("%q: got %v", text, err)
		}
	}
}

func TestThePapersBanditFindsAnActionInsideTheBox(t *testing.T) {
	p, h, mean := newPolicy(t), &History{}, 0.0
	for round := range 600 {
		d := p.Decide(Scheme{Kind: Paper}, h, far())
		// Too few repair symbols draw NACKs, and too many cost time.
		o := Outcome{Size: 100_000, Sent: 100_000 + 2500*d.Plan.R, OnTime: true, Nacks: max(10-d.Plan.R, 0), Delay: 100*ms + time.Duration(d.Plan.R*d.Plan.R)*ms/4}
		if err := p.Learn(h, &d, &o); err != nil {
			t.Fatal(err)
		}
		if round >= 400 {
			mean += float64(d.Plan.R) / 200
		}
	}
	if mean < 7 || mean > 15 {
		t.Fatalf("it settled on R = %.1f", mean)
	}
}

func TestTheDefaultBanditLearnsFromTheRadio(t *testing.T) {
	p, h := newPolicy(t), &History{}
	rng := rand.New(rand.NewPCG(2, 2))
	var caution [2]float64
	for round := range 3000 {
		s, weak := far(), round/10%2
		s.Reading = radio.Reading{SINR: float64(28 - 24*weak), HasSINR: true}
		d := p.Decide(Scheme{Kind: BCDIR, Controller: "radio"}, h, s)
		// With a weak signal the loss has a longer tail than the sender's model.
		missed := rng.Float64() < float64(weak)*0.2*(3.6-d.Plan.Caution)
		o := Outcome{Size: 100_000, Sent: 110_000 + int(10_000*d.Plan.Caution), OnTime: !missed, Delay: 170 * ms}
		if err := p.Learn(h, &d, &o); err != nil {
			t.Fatal(err)
		}
		if round >= 2000 {
			caution[weak] += d.Plan.Caution / 500
		}
	}
	if caution[0] > 2.7 || caution[1] < 3.3 {
		t.Fatalf("caution %.2f with a strong signal and %.2f with a weak one", caution[0], caution[1])
	}
}

func TestNoReadingOrOutcomePoisonsThePolicy(t *testing.T) {
	p, h := newPolicy(t), &History{}
	for _, bad := range []float64{math.NaN(), math.Inf(1), math.Inf(-1), 1e300} {
		for _, kind := range []Kind{BCDIR, Paper} {
			s := &Situation{MaxSymbolSize: 1200, Reading: radio.Reading{SINR: bad, HasSINR: true, Load: bad, HasLoad: true, Retries: bad, HasRetries: true, Bitrate: -1}}
			d := p.Decide(Scheme{Kind: kind}, h, s)
			if err := p.Learn(h, &d, &Outcome{Sent: math.MaxInt32, Delay: 1, Nacks: math.MaxInt32, OnTime: true, Tally: dir.Tally{Fates: 9, Lost: 9, Bursts: 1}}); err != nil || d.Plan.K < 1 {
				t.Errorf("%v: plan %+v, %v", bad, d.Plan, err)
			}
		}
	}
}

func TestBlocksAreFewAndEven(t *testing.T) {
	p := newPolicy(t)
	for size, want := range map[int]int{0: 1, 100_000: 71, 128 * 1409: 128, 128*1409 + 1: 65, 1 << 20: 125} {
		s := far()
		s.Size = size
		if got := p.Decide(Scheme{Kind: BCDIR}, &History{}, s).Plan.K; got != want {
			t.Errorf("%d bytes: K = %d; want %d", size, got, want)
		}
	}
}

func BenchmarkRound(b *testing.B) {
	for name, kind := range map[string]Kind{"bcdir": BCDIR, "paper": Paper} {
		b.Run(name, func(b *testing.B) {
			p, h, s := newPolicy(b), &History{}, far()
			b.ReportAllocs()
			for b.Loop() {
				d := p.Decide(Scheme{Kind: kind}, h, s)
				if err := p.Learn(h, &d, &Outcome{Size: 100_000, Sent: 130_000, OnTime: true, Delay: 170 * ms}); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
