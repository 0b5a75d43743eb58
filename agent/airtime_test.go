package agent_test

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/radio"
	"github.com/bcdir/bcdir/radio/emu"
)

// use is a side's airtime on a link with a MAC, read every useStep.
type use []time.Duration

const useStep = 50 * time.Millisecond

// airUse watches a side for the next d.
func airUse(link *emu.Link, side emu.Side, d time.Duration) use {
	u := use{link.Stats(side).Airtime}
	for range d / useStep {
		time.Sleep(useStep)
		u = append(u, link.Stats(side).Airtime)
	}
	return u
}

// most is the highest share of any window.
func (u use) most(window time.Duration) (share float64) {
	for i, steps := 0, int(window/useStep); i+steps < len(u); i++ {
		share = max(share, float64(u[i+steps]-u[i])/float64(window))
	}
	return share
}

func (u use) mean() float64 { return u.most(time.Duration(len(u)-1) * useStep) }

// uncounted is a driver that tells rates and retries, but not its transmit time.
type uncounted struct{ radio.Radio }

func (u uncounted) Read(peer net.Addr) radio.Reading {
	r := u.Radio.Read(peer)
	r.Airtime, r.HasAirtime = 0, false
	return r
}

// driverKinds are what a driver may tell, the least share of the limit that a busy node then uses, and the lowest limit that is of use.
var driverKinds = []struct {
	tells         string
	of            func(*emu.Link) radio.Radio
	least, lowest float64
}{
	{"transmit time", (*emu.Link).Driver, 0.8, 0.0006},
	{"retries", func(l *emu.Link) radio.Radio { return uncounted{l.Driver()} }, 0.5, 0.0006},
	{"nothing", func(*emu.Link) radio.Radio { return nil }, 0.12, 0.002},
}

// limitedPair gives the vehicle a duty cycle and a driver.
func limitedPair(t testing.TB, profile emu.Profile, duty float64, driver func(*emu.Link) radio.Radio) *pair {
	return newPair(t, profile, func(obu, _ *agent.Config) { obu.Airtime.Duty, obu.Radio = duty, driver(obu.Radio.(*emu.Link)) })
}

func (p *pair) keepBusy(t testing.TB, scheme string) {
	go discard(p.rsu)
	m := message("rsu", make([]byte, 1<<20))
	m.Scheme = scheme
	go func() {
		for _, err := p.obu.Send(t.Context(), m); err == nil; _, err = p.obu.Send(t.Context(), m) {
			continue
		}
	}()
}

func TestTheAirReallyUsedStaysWithinTheLimit(t *testing.T) {
	const duty = 0.03
	for _, name := range []string{"mac", "mac-slow", "mac-pass", "mac-no-retry", "mac-gaps"} {
		for _, kind := range driverKinds {
			synctest.Test(t, func(t *testing.T) {
				p := limitedPair(t, named(name, 1), duty, kind.of)
				p.keepBusy(t, "bcdir")
				used, least := airUse(p.link, emu.Vehicle, 40*time.Second), kind.least
				if name == "mac-gaps" {
					least *= 0.75 // there is no work to be done in a gap
				}
				if most, mean := used.most(10*time.Second)/duty, used.mean()/duty; most > 1 || mean < least {
					t.Errorf("%s, with a driver that tells %s: %.2f of the limit at most, and %.2f in the mean", name, kind.tells, most, mean)
				}
				s, truth := p.obu.Status(), p.link.Stats(emu.Vehicle).Airtime.Seconds()
				if s.AirtimeMeasured != (kind.tells == "transmit time") || s.AirtimeUsedS < 0.97*truth || s.AirtimeMeasured && s.AirtimeUsedS > 1.03*truth {
					t.Errorf("%s, with a driver that tells %s: status has %.3f s, measured %v; the link has %.3f s", name, kind.tells, s.AirtimeUsedS, s.AirtimeMeasured, truth)
				}
			})
		}
	}
}

func TestADutyCycleHoldsForEverySchemeAndUnderAThrottle(t *testing.T) {
	for _, scheme := range []string{"bcdir", "paper/bbr2", "stream", "stream/reno"} {
		synctest.Test(t, func(t *testing.T) {
			p := limitedPair(t, named("mac", 1), 0.1, (*emu.Link).Driver)
			p.keepBusy(t, scheme)
			time.Sleep(time.Second)
			for _, c := range []struct{ throttle, want float64 }{{0, 0.1}, {0.03, 0.03}, {0.5, 0.1}} {
				p.obu.Throttle(c.throttle)
				if got := airUse(p.link, emu.Vehicle, 10*time.Second).mean(); got > c.want || got < 0.8*c.want || p.obu.Status().Airtime != c.want {
					t.Errorf("%s: %.4f of the time; want %v", scheme, got, c.want)
				}
			}
		})
	}
}

func TestAcknowledgementsAloneCannotBreakTheLimit(t *testing.T) {
	const duty = 0.03
	for _, kind := range driverKinds {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t, named("mac", 1), func(obu, rsu *agent.Config) { rsu.Airtime.Duty, rsu.Radio = duty, kind.of(obu.Radio.(*emu.Link)) })
			p.keepBusy(t, "stream")
			if got := airUse(p.link, emu.Roadside, 10*time.Second).mean(); got > duty || got < kind.least*duty/4 {
				t.Errorf("with a driver that tells %s: %.4f of the time", kind.tells, got)
			}
		})
	}
}

func outOfRange(link *emu.Link) net.Addr {
	return must(link.AttachApart(emu.Roadside, emu.Phase{Outage: true})).LocalAddr()
}

// pairBesideAbsent limits the vehicle to 3%, and gives it so many more peers, which it dials in vain.
func pairBesideAbsent(t *testing.T, absent byte, driver func(*emu.Link) radio.Radio) *pair {
	return newPair(t, named("mac", 1), func(obu, _ *agent.Config) {
		link := obu.Radio.(*emu.Link)
		obu.Airtime.Duty, obu.Radio = 0.03, driver(link)
		for i := range absent {
			obu.Peers = append(obu.Peers, agent.Peer{Name: fmt.Sprint("gone", i), Key: public(10 + i), Address: outOfRange(link).String()})
		}
	})
}

// The radio sends each packet to an absent peer eight times.
func TestPeersThatAreAbsentNeitherBreakTheLimitNorStarveTheRest(t *testing.T) {
	const duty = 0.03
	for _, kind := range driverKinds {
		synctest.Test(t, func(t *testing.T) {
			p := pairBesideAbsent(t, 8, kind.of)
			p.keepBusy(t, "bcdir")
			most := airUse(p.link, emu.Vehicle, time.Minute).most(10 * time.Second)
			const frames = duty * 60 / 1.4e-3 // that the limit allows in that minute
			s := p.link.Stats(emu.Vehicle)
			if arrived := float64(s.Packets - s.Lost); most > duty || arrived < 0.5*kind.least*frames {
				t.Errorf("with a driver that tells %s: %.4f of the time, and %.0f frames of %.0f arrived", kind.tells, most, arrived, frames)
			}
		})
	}
}

func TestAnAbsentPeerCostsTheOthersNoDeadlines(t *testing.T) {
	for _, kind := range driverKinds {
		synctest.Test(t, func(t *testing.T) {
			p := pairBesideAbsent(t, 1, kind.of)
			if got := p.seriesOf(300, "bcdir", 500*time.Millisecond, 500*time.Millisecond, 20, 100); got.onTime < 95 {
				t.Errorf("with a driver that tells %s: %.0f%% on time", kind.tells, got.onTime)
			}
		})
	}
}

// misdirected sends every packet to one address, once that is set.
type misdirected struct {
	net.PacketConn
	to *atomic.Pointer[net.Addr]
}

func (m misdirected) WriteTo(b []byte, to net.Addr) (int, error) {
	return m.PacketConn.WriteTo(b, *cmp.Or(m.to.Load(), &to))
}

func TestTheLimitHoldsOnALinkThatHasFailedOneWay(t *testing.T) {
	const duty = 0.03
	for _, kind := range driverKinds {
		synctest.Test(t, func(t *testing.T) {
			var to atomic.Pointer[net.Addr]
			p := newPair(t, named("mac-slow", 1), func(obu, _ *agent.Config) {
				obu.Airtime.Duty, obu.Radio, obu.Conn = duty, kind.of(obu.Radio.(*emu.Link)), misdirected{obu.Conn, &to}
			})
			p.keepBusy(t, "bcdir")
			go discard(p.obu)
			ctx, stop := context.WithCancel(t.Context())
			defer stop()
			go func() {
				for tick := time.Tick(100 * time.Millisecond); ctx.Err() == nil; {
					_, _ = p.rsu.Post(ctx, agent.Message{To: "obu", Name: "n", Body: strings.NewReader("news"), Deadline: time.Second})
					select {
					case <-tick:
					case <-ctx.Done():
					}
				}
			}()
			time.AfterFunc(15*time.Second, func() { to.Store(new(outOfRange(p.link))) })
			// What is in flight as the link fails may take the window that ends there a little over.
			if used := airUse(p.link, emu.Vehicle, 40*time.Second); used.most(10*time.Second) > 1.05*duty || used.most(15*time.Second) > duty {
				t.Errorf("with a driver that tells %s: %.4f of 10 s, and %.4f of 15 s", kind.tells, used.most(10*time.Second), used.most(15*time.Second))
			}
		})
	}
}

func TestTheLowestLimitStillCarriesAnObject(t *testing.T) {
	for _, kind := range driverKinds {
		synctest.Test(t, func(t *testing.T) {
			p := limitedPair(t, named("mac", 1), kind.lowest, kind.of)
			go discard(p.rsu)
			ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
			defer cancel()
			if _, err := p.obu.Send(ctx, message("rsu", make([]byte, 3000))); err != nil {
				t.Errorf("with a driver that tells %s: %v", kind.tells, err)
			}
		})
	}
}

// BenchmarkAirtime reports the air that a busy vehicle really uses, over the limit, in 20 minutes on each link.
func BenchmarkAirtime(b *testing.B) {
	const duty, seeds = 0.03, 20
	for _, name := range []string{"mac", "mac-slow", "mac-pass"} {
		for _, kind := range driverKinds {
			b.Run(name+"/"+kind.tells, func(b *testing.B) {
				var mean, tenSeconds, second float64
				for seed := range uint64(seeds) {
					synctest.Test(new(testing.T), func(t *testing.T) {
						p := limitedPair(t, named(name, seed), duty, kind.of)
						p.keepBusy(t, "bcdir")
						used := airUse(p.link, emu.Vehicle, time.Minute)
						mean, tenSeconds, second = mean+used.mean()/seeds, max(tenSeconds, used.most(10*time.Second)), max(second, used.most(time.Second))
					})
				}
				b.ReportMetric(mean/duty, "mean")
				b.ReportMetric(tenSeconds/duty, "worst-10s")
				b.ReportMetric(second/duty, "worst-1s")
			})
		}
	}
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
