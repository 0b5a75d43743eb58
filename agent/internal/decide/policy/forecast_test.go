package policy

import (
	"math"
	"testing"

	"github.com/bcdir/bcdir/agent/internal/decide/dir"
	"github.com/bcdir/bcdir/radio"
)

// planned is the channel that a part is planned for, after it has met what the tally says.
func planned(t *testing.T, p *Policy, h *History, scheme Scheme, r radio.Reading, met dir.Tally) dir.Channel {
	s := far()
	s.Reading = r
	d := p.Decide(scheme, h, s)
	if err := p.Learn(h, &d, &Outcome{Size: s.Size, Sent: s.Size, OnTime: true, Delay: 150 * ms, Tally: met}); err != nil {
		t.Fatal(err)
	}
	return s.Channel.Plus(d.Plan.Bias, 1)
}

func TestTheForecastLearnsWhatEachReadingForetells(t *testing.T) {
	calm, stormy := dir.Tally{Fates: 100, Lost: 4, Bursts: 2}, dir.Tally{Fates: 100, Lost: 20, Bursts: 4}
	for name, readings := range map[string][2]radio.Reading{
		"SINR":    {{SINR: 24, HasSINR: true}, {SINR: 7, HasSINR: true}},
		"load":    {{Load: 0.1, HasLoad: true}, {Load: 0.9, HasLoad: true}},
		"retries": {{Retries: 0.05, HasRetries: true, Bitrate: 27e6}, {Retries: 0.8, HasRetries: true, Bitrate: 3e6}},
	} {
		p, h := newPolicy(t), new(History)
		var got [2]dir.Channel
		for i := range 160 {
			got[i/2%2] = planned(t, p, h, Scheme{Kind: BCDIR}, readings[i/2%2], []dir.Tally{calm, stormy}[i/2%2]) // so the last part is no guide
		}
		if got[0].Loss > got[1].Loss-0.06 || math.Abs(got[1].Loss-0.2) > 0.04 || got[1].Burst < got[0].Burst+1 {
			t.Errorf("by %s it plans for %+v", name, got)
		}
	}
}

func TestAnUntrainedForecastIsCloseToTheEstimate(t *testing.T) {
	got := planned(t, newPolicy(t), new(History), Scheme{Kind: BCDIR}, radio.Reading{SINR: 9, HasSINR: true, Load: 0.5, HasLoad: true}, dir.Tally{})
	if math.Abs(got.Loss-0.09) > 0.03 || math.Abs(got.Burst-3) > 0.6 {
		t.Errorf("it plans for %+v", got)
	}
}

func TestAFrozenSchemeLearnsNothing(t *testing.T) {
	p, h := newPolicy(t), new(History)
	for range 20 {
		got := planned(t, p, h, Scheme{Kind: BCDIR, Frozen: &Stance{2, 1}}, radio.Reading{SINR: 9, HasSINR: true}, dir.Tally{Fates: 100, Lost: 50, Bursts: 2})
		if got != far().Channel || p.adaptive.Rounds()+p.free.loss.Rounds() > 0 {
			t.Fatalf("it plans for %+v", got)
		}
	}
}
