package agent_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/link"
	"github.com/bcdir/bcdir/radio/emu"
)

// bonded is a pair with two links between them.
type bonded struct {
	pair
	links [2]*emu.Link
}

func newBonded(t testing.TB, first, second emu.Profile, adjust ...func(obu, rsu *agent.Config)) *bonded {
	t.Helper()
	b := &bonded{links: [2]*emu.Link{must(emu.New(first)), must(emu.New(second))}}
	t.Cleanup(func() { _ = errors.Join(b.links[0].Close(), b.links[1].Close()) })
	roadside := emu.Join(emu.Roadside, b.links[0], b.links[1])
	paths := []agent.Path{{Address: roadside.Addr(0).String()}, {Address: roadside.Addr(1).String()}}
	b.link = b.links[0]
	b.rsuConfig = agent.Config{Key: key(2), Conn: roadside, MTU: 1500, Seed: 2, Peers: []agent.Peer{{Name: "obu", Key: public(1)}}}
	b.obuConfig = agent.Config{Key: key(1), Conn: b.vehicle(), MTU: 1500, Seed: 1, Peers: []agent.Peer{{Name: "rsu", Key: public(2), Paths: paths}}}
	for _, f := range adjust {
		f(&b.obuConfig, &b.rsuConfig)
	}
	b.rsu, b.obu = start(t, b.rsuConfig), start(t, b.obuConfig)
	return b
}

func (b *bonded) vehicle() *emu.Host { return emu.Join(emu.Vehicle, b.links[0], b.links[1]) }

// bytes is the UDP payload on one link so far, in both directions.
func (b *bonded) bytes(link int) float64 {
	return float64(b.links[link].Stats(emu.Vehicle).Bytes + b.links[link].Stats(emu.Roadside).Bytes)
}

// connected counts the paths that answer, as one end sees them.
func connected(a *agent.Agent) (n int) {
	for _, path := range a.Status().Peers[0].Paths {
		if path.Connected {
			n++
		}
	}
	return n
}

func secondIsMetered(obu, _ *agent.Config) { obu.Peers[0].Paths[1].Metered = true }

func flat(rate int64, rtt time.Duration) emu.Profile {
	return emu.Profile{RTT: rtt, Phases: []emu.Phase{{Rate: rate}}}
}

func TestTwoPathsMeetADeadlineThatNeitherCanAlone(t *testing.T) {
	long(t)
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		b := newBonded(t, named("near", 1), named("near", 2))
		const count = 300
		got := b.series("", 90*ms, 307*ms, 0, count)
		overhead := 100 * ((b.bytes(0)+b.bytes(1))/(count*100_000) - 1)
		if t.Logf("%.1f%% on time at %.1f%% overhead", got.onTime, overhead); got.onTime < 97 || overhead > 35 {
			t.Fail()
		}
	})
}

func TestASlowPathHoldsNothingUp(t *testing.T) {
	long(t)
	t.Parallel()
	for name, slow := range map[string]emu.Profile{"narrow": flat(1e6, 20*ms), "long": flat(10e6, 200*ms), "both": flat(1e6, 200*ms), "lte": named("lte", 1)} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				got := newBonded(t, slow, named("near", 1)).series("", 150*ms, 307*ms, 10, 200)
				if t.Logf("%.1f%% on time", got.onTime); got.onTime < 97 {
					t.Fail()
				}
			})
		})
	}
}

func TestAPeerWithTwoNearPathsDoesNotWaitForItsOwnTurn(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		b := newBonded(t, flat(10e6, 6*ms), flat(10e6, 6*ms))
		for _, link := range b.links { // so that each comes to ask
			link.SetOutage(true)
			b.seriesOf(15_000, "", 50*ms, 100*ms, 0, 5)
			link.SetOutage(false)
		}
		if got := b.seriesOf(15_000, "", 50*ms, 100*ms, 1, 10); len(got.delays) < 10 || slices.Max(got.delays) > 13*ms {
			t.Errorf("they took %v", got.delays)
		}
	})
}

func TestAPathThatDiesInMidObjectCostsNoMiss(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		second   emu.Profile
		deadline time.Duration
		metered  bool
		scheme   string
	}{
		"twins":   {named("near", 2), 200 * ms, false, ""},
		"metered": {flat(5e6, 50*ms), 300 * ms, true, ""},
		"paper":   {named("near", 2), time.Second, false, "paper"},
		"stream":  {named("near", 2), time.Second, false, "stream"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				b := newBonded(t, named("near", 1), c.second, func(obu, _ *agent.Config) { obu.Peers[0].Paths[1].Metered = c.metered })
				b.series("", c.deadline, 400*ms, 0, 10)
				rng := rand.New(rand.NewPCG(1, 1))
				m := message("rsu", content(100_000, 1))
				m.Deadline, m.Scheme = c.deadline, c.scheme
				for i := range 24 {
					link, at := b.links[i%2], time.Duration(rng.IntN(90))*ms
					time.AfterFunc(at, func() { link.SetOutage(true) })
					if result, err := b.obu.Send(t.Context(), m); !result.OnTime {
						t.Errorf("path %d died after %v: %v", i%2, at, err)
					}
					time.Sleep(time.Second)
					link.SetOutage(false)
					time.Sleep(time.Second)
				}
				if got := b.rsu.Status().Peers[0].Received; got != 10+24 {
					t.Errorf("%d objects arrived", got)
				}
			})
		})
	}
}

func TestAPathThatReturnsIsUsedWithinASecond(t *testing.T) {
	long(t)
	t.Parallel()
	for _, outage := range []time.Duration{300 * ms, 3 * time.Second, 11300 * ms, 40 * time.Second, 40500 * ms, 41 * time.Second} {
		synctest.Test(t, func(t *testing.T) {
			b := newBonded(t, named("near", 1), named("near", 2))
			time.AfterFunc(3*time.Second, func() { b.links[1].SetOutage(true) })
			time.AfterFunc(3*time.Second+outage, func() {
				b.links[1].SetOutage(false)
				before := b.bytes(1)
				if time.Sleep(time.Second); b.bytes(1) < before+8000 {
					t.Errorf("after %v without it, it carried %v bytes in a second", outage, b.bytes(1)-before)
				}
			})
			if got := b.seriesOf(20_000, "", 200*ms, 50*ms, 0, int((outage+3*time.Second)/(50*ms))); got.onTime < 99.9 {
				t.Errorf("%.1f%% were on time", got.onTime)
			}
		})
	}
}

func TestBulkUsesBothPathsInBothDirections(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		b := newBonded(t, flat(10e6, 20*ms), flat(5e6, 60*ms))
		time.Sleep(time.Second)
		for to, from := range map[string]*agent.Agent{"rsu": b.obu, "obu": b.rsu} {
			result := must(from.Send(t.Context(), message(to, content(5<<20, 1))))
			if rate := 8 * float64(5<<20) / result.Delay.Seconds(); rate < 13e6 {
				t.Errorf("to %s it went at %.1f Mbit/s", to, rate/1e6)
			}
		}
	})
}

func TestAMeteredPathCarriesOnlyWhatADeadlineNeeds(t *testing.T) {
	long(t)
	t.Parallel()
	for _, c := range []struct {
		deadline    time.Duration
		least, most float64
	}{{300 * ms, 0, 1}, {150 * ms, 0, 2}, {100 * ms, 10, 45}} {
		synctest.Test(t, func(t *testing.T) {
			b := newBonded(t, named("near", 1), flat(10e6, 40*ms), secondIsMetered)
			got := b.series("", c.deadline, 307*ms, 0, 200)
			share := 100 * b.bytes(1) / (b.bytes(0) + b.bytes(1))
			if t.Logf("within %v, %.1f%% on time with %.2f%% metered", c.deadline, got.onTime, share); got.onTime < 97 || share < c.least || share > c.most {
				t.Fail()
			}
		})
	}
}

func TestBulkStaysOffAMeteredPathUnlessItIsAllowed(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ config, object bool }{{}, {config: true}, {object: true}} {
		for _, scheme := range []string{"bcdir", "stream"} {
			synctest.Test(t, func(t *testing.T) {
				b := newBonded(t, named("near", 1), flat(5e6, 50*ms), secondIsMetered, func(obu, _ *agent.Config) { obu.Metered.Bulk = c.config })
				go discard(b.obu)
				time.Sleep(time.Second)
				m := message("obu", content(2<<20, 1)) // it is the listener that sends, as with an update
				m.AllowMetered, m.Scheme = c.object, scheme
				if must(b.rsu.Send(t.Context(), m)); b.bytes(1) > 25_000 {
					t.Errorf("%+v %s: %v bytes were metered beside a free path", c, scheme, b.bytes(1))
				}
				time.AfterFunc(500*ms, func() { b.links[0].SetOutage(true) })
				time.AfterFunc(time.Minute, func() { b.links[0].SetOutage(false) })
				result := must(b.rsu.Send(t.Context(), m))
				if allowed := c.config || c.object; allowed && result.Delay > 6*time.Second || !allowed && b.bytes(1) > 40_000 {
					t.Errorf("%+v %s: it took %v, and %v bytes were metered", c, scheme, result.Delay, b.bytes(1))
				}
			})
		}
	}
}

func TestAnIdleMeteredPathCostsLittleAndStaysUp(t *testing.T) {
	t.Parallel()
	for _, idle := range []time.Duration{0, 8 * time.Second} {
		synctest.Test(t, func(t *testing.T) {
			connects := 0
			b := newBonded(t, flat(10e6, 20*ms), flat(5e6, 50*ms), secondIsMetered, func(obu, rsu *agent.Config) {
				rsu.IdleTimeout, obu.OnConnect = idle, func(string) { connects++ }
			})
			b.links[0].SetOutage(true)
			time.Sleep(time.Hour)
			synctest.Wait()
			if counted := b.obu.Status().Metered.DayBytes; connects != 1 || idle == 0 && counted > 70_000 || float64(counted) < b.bytes(1) {
				t.Errorf("it connected %d times, and counted %d bytes for %v of payload", connects, counted, b.bytes(1))
			}
		})
	}
}

func TestHandshakesWithAnAbsentPeerDoNotRunUpTheBill(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		b := newBonded(t, flat(10e6, 20*ms), flat(5e6, 50*ms), secondIsMetered)
		_ = b.rsu.Close()
		go func() { _, _ = b.obu.Send(t.Context(), message("rsu", content(10, 1))) }()
		time.Sleep(time.Hour)
		if counted := b.obu.Status().Metered.DayBytes; counted > 1e6 || float64(counted) < b.bytes(1) {
			t.Errorf("it counted %d bytes for %v of payload", counted, b.bytes(1))
		}
	})
}

func TestACapClosesMeteredPathsUntilMidnightWhateverRestarts(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Until(time.Date(2030, 5, 5, 23, 55, 0, 0, time.UTC)))
		b := newBonded(t, flat(10e6, 20*ms), flat(5e6, 50*ms), secondIsMetered, func(obu, _ *agent.Config) {
			obu.StateDir, obu.Metered = dir, agent.Metered{Bulk: true, Daily: 1e6}
		})
		b.links[0].SetOutage(true)
		go discard(b.obu)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		if _, err := b.rsu.Send(ctx, message("obu", content(3e6, 1))); err == nil || b.bytes(1) > 1.1e6 {
			t.Fatalf("%v bytes were metered: %v", b.bytes(1), err)
		}
		_ = b.obu.Close()
		b.obuConfig.Conn = b.vehicle()
		b.obu = start(t, b.obuConfig)
		time.Sleep(time.Minute)
		if s := b.obu.Status(); !s.Metered.Capped || s.Peers[0].Connected || !strings.Contains(fmt.Sprint(s.Warnings), "until midnight") {
			t.Fatalf("after a restart: %+v, %v", s.Metered, s.Warnings)
		}
		time.Sleep(3*time.Minute + 5*time.Second)
		if s := b.obu.Status(); s.Metered.DayBytes > 25_000 || s.Metered.MonthBytes < 1e6 || !s.Peers[0].Connected || len(s.Warnings) > 0 {
			t.Errorf("the next day: %+v, %v", s.Metered, s.Warnings)
		}
	})
}

func TestEachPathHasItsOwnMTU(t *testing.T) {
	t.Parallel()
	for _, metered := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			narrow := flat(10e6, 40*ms)
			narrow.MTU = 1400
			b := newBonded(t, named("near", 1), narrow, func(obu, _ *agent.Config) { obu.Peers[0].Paths[1].Metered = metered })
			before := b.series("", 300*ms, 307*ms, 0, 20)
			b.links[0].SetOutage(true)
			if after := b.series("", 300*ms, 307*ms, 0, 20); before.onTime < 99 || after.onTime < 99 {
				t.Errorf("metered %v: %.0f%% on time with both paths, and %.0f%% with the narrow one", metered, before.onTime, after.onTime)
			}
		})
	}
}

func TestBothEndsRestartOnTwoPaths(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		b := newBonded(t, named("near", 1), named("near", 2))
		for round := range 4 {
			time.Sleep(12 * time.Second)
			for to, ends := range map[string][2]*agent.Agent{"rsu": {b.obu, b.rsu}, "obu": {b.rsu, b.obu}} {
				data := content(50_000, byte(round))
				must(ends[0].Send(t.Context(), message(to, data)))
				if got := must(ends[1].Receive(t.Context())); string(got.Data) != string(data) || connected(ends[0]) != 2 || len(ends[0].Status().Warnings) > 0 {
					t.Fatalf("round %d, to %s: %+v", round, to, ends[0].Status())
				}
			}
			// Its goodbye is lost on one path, so the other end's bond outlives it.
			b.links[round%2].SetOutage(true)
			_ = b.obu.Close()
			time.Sleep(100 * ms)
			b.links[round%2].SetOutage(false)
			b.obuConfig.Conn = b.vehicle()
			b.obu = start(t, b.obuConfig)
		}
	})
}

func TestABondThatOneEndStartsAfreshDeliversEveryObject(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		b := newBonded(t, flat(10e6, 20*ms), flat(10e6, 20*ms))
		for round := range 3 {
			for to, ends := range map[string][2]*agent.Agent{"rsu": {b.obu, b.rsu}, "obu": {b.rsu, b.obu}} {
				data := content(5000, byte(round))
				must(ends[0].Send(t.Context(), message(to, data)))
				ctx, cancel := context.WithTimeout(t.Context(), time.Second)
				if got, err := ends[1].Receive(ctx); string(got.Data) != string(data) {
					t.Fatalf("round %d, to %s: %v", round, to, err)
				}
				cancel()
			}
			// The vehicle forgets its peer unheard, and the second path stays silent for a while.
			b.links[1].SetOutage(true)
			must(0, b.obu.Reload(agent.Config{}))
			time.Sleep(100 * ms)
			must(0, b.obu.Reload(b.obuConfig))
			time.Sleep(100 * ms)
		}
	})
}

func TestTwoUnitsWithOneKeyAreNotTakenForTwoPaths(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		var paths []agent.Path
		b := newBonded(t, flat(10e6, 20*ms), flat(10e6, 20*ms), func(obu, _ *agent.Config) { paths = obu.Peers[0].Paths })
		clone := b.obuConfig
		clone.Conn, clone.Peers = b.vehicle(), []agent.Peer{{Name: "rsu", Key: public(2), Paths: paths[1:]}}
		start(t, clone)
		time.Sleep(20 * time.Second)
		if warnings := fmt.Sprint(b.rsu.Status().Warnings); !strings.Contains(warnings, "two units have this peer's key") {
			t.Errorf("the warnings are %s", warnings)
		}
	})
}

func TestAPeerThatDoesNotBondGetsOnePathAndAFreeOneIfItCan(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		links := [2]*emu.Link{must(emu.New(flat(10e6, 80*ms))), must(emu.New(flat(10e6, 20*ms)))}
		defer links[0].Close()
		defer links[1].Close()
		roadside := emu.Join(emu.Roadside, links[0], links[1])
		old := must(link.Listen(roadside, link.Config{Key: key(2), Accept: func(link.Identity) bool { return true }}))
		defer old.Close()
		accepted := make(chan *link.Conn, 100)
		go func() {
			for conn, err := old.Accept(t.Context()); err == nil; conn, err = old.Accept(t.Context()) {
				accepted <- conn
			}
		}()
		obu := start(t, agent.Config{Key: key(1), Conn: emu.Join(emu.Vehicle, links[0], links[1]), Peers: []agent.Peer{{
			Name: "rsu", Key: public(2), Address: roadside.Addr(0).String(), Paths: []agent.Path{{Address: roadside.Addr(1).String(), Metered: true}},
		}}})
		for i, outage := range []bool{false, true, false} {
			links[0].SetOutage(outage)
			time.Sleep(time.Minute)
			if paths := obu.Status().Peers[0].Paths; paths[0].Connected == outage || paths[1].Connected != outage || len(accepted) > 2+i {
				t.Fatalf("after %d connections the paths are %+v", len(accepted), paths)
			}
		}
	})
}

func TestAWrongPathIsNamedAndTheOthersGoOn(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		b := newBonded(t, flat(10e6, 200*ms), flat(10e6, 2*ms), func(obu, _ *agent.Config) { obu.Peers[0].Paths = obu.Peers[0].Paths[:1] })
		stranger := emu.Join(emu.Roadside, b.links[0], b.links[1])
		start(t, agent.Config{Key: key(9), Conn: stranger})
		b.obuConfig.Peers[0].Paths = append(b.obuConfig.Peers[0].Paths, agent.Path{Address: stranger.Addr(1).String()})
		must(0, b.obu.Reload(b.obuConfig))
		must(b.obu.Send(t.Context(), message("rsu", content(10, 1))))
		if s := b.obu.Status(); len(s.Warnings) != 1 || !strings.Contains(s.Warnings[0], stranger.Addr(1).String()) || !strings.Contains(s.Peers[0].Paths[1].Error, "another key") {
			t.Errorf("the status is %+v", s)
		}
	})
	for want, paths := range map[string][]agent.Path{
		"given twice":    {{Address: "[2001:db8::1]:1"}, {Address: "[2001:DB8:0::1]:1", Metered: true}},
		"not HOST:PORT":  {{Address: "depot"}},
		"over the limit": {{Address: "a:1"}, {Address: "a:2"}, {Address: "a:3"}, {Address: "a:4"}, {Address: "a:5"}},
	} {
		config := agent.Config{Key: key(1), Listen: ":0", Peers: []agent.Peer{{Name: "rsu", Key: public(2), Paths: paths}}}
		if err := config.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v; want %q", err, want)
		}
	}
}
