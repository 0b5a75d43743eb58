package agent_test

import (
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/radio"
	"github.com/bcdir/bcdir/radio/emu"
)

// share is the share of the next d for which a side transmits.
func (p *pair) share(side emu.Side, d time.Duration) float64 {
	before := p.link.Stats(side)
	time.Sleep(d)
	s := p.link.Stats(side).Sub(before)
	return (float64(8*(s.Bytes+86*s.Packets))/10e6 + 40e-6*float64(s.Packets)) / d.Seconds()
}

func (p *pair) keepBusy(t *testing.T, scheme string) {
	go discard(p.rsu)
	m := message("rsu", make([]byte, 1<<20))
	m.Scheme = scheme
	go func() {
		for _, err := p.obu.Send(t.Context(), m); err == nil; _, err = p.obu.Send(t.Context(), m) {
			continue
		}
	}()
	time.Sleep(2 * time.Second)
}

func TestAFixedDutyCycleHoldsForEverySchemeAndUnderAThrottle(t *testing.T) {
	for _, scheme := range []string{"bcdir", "paper/bbr2", "stream", "stream/reno"} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t, named("clean", 1), func(obu, _ *agent.Config) { obu.Rate, obu.Airtime.Duty = 10e6, 0.1 })
			p.keepBusy(t, scheme)
			for _, c := range []struct{ throttle, want float64 }{{0, 0.1}, {0.02, 0.02}, {0.5, 0.1}} {
				p.obu.Throttle(c.throttle)
				if got := p.share(emu.Vehicle, 4*time.Second); got > 1.04*c.want || got < 0.85*c.want || p.obu.Status().Airtime != c.want {
					t.Errorf("%s: %.4f of the time; want %v", scheme, got, c.want)
				}
			}
		})
	}
}

func TestAcknowledgementsAloneCannotBreakTheLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, named("clean", 1), func(_, rsu *agent.Config) { rsu.Rate, rsu.Airtime.Duty = 10e6, 0.005 })
		p.keepBusy(t, "stream")
		if got := p.share(emu.Roadside, 10*time.Second); got > 0.0055 {
			t.Fatalf("%.4f of the time", got)
		}
	})
}

func TestTheAdaptiveRuleSettlesWhereETSISays(t *testing.T) {
	for _, c := range []struct {
		reading radio.Reading
		want    float64 // β(0.68 − load)/α, within the rule's bounds
	}{
		{radio.Reading{}, 0.03}, {radio.Reading{HasLoad: true, Load: 0.1}, 0.03}, {radio.Reading{HasLoad: true, Load: 0.6}, 0.006},
		{radio.Reading{HasLoad: true, Load: 0.9}, 0.0006}, {radio.Reading{HasLoad: true, Load: math.NaN()}, 0.03},
	} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t, named("clean", 1), func(obu, _ *agent.Config) { obu.Airtime.Adaptive, obu.Radio = true, steady(c.reading) })
			if time.Sleep(2 * time.Minute); math.Abs(p.obu.Status().Airtime-c.want) > 1e-5 {
				t.Errorf("%+v: duty %v; want %v", c.reading, p.obu.Status().Airtime, c.want)
			}
		})
	}
}
