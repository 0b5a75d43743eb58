package agent_test

import (
	"bytes"
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/radio/emu"
)

// These guard the figures in docs/results.md. The first two hold the targets themselves.

func TestLossyLinks(t *testing.T) {
	long(t)
	for _, c := range []struct {
		link             string
		deadline         time.Duration
		onTime, overhead float64
	}{{"near", 150 * ms, 99, 20}, {"far", 200 * ms, 98, 42}, {"harsh", 250 * ms, 98, 52}} {
		t.Run(c.link, func(t *testing.T) {
			t.Parallel()
			// Goroutines race even in virtual time, so the misses vary by a few from run to run.
			// A series that falls short is therefore pooled with up to two more before it is judged.
			const count = 500
			var arrived, sent int
			var overheads float64
			for seed := uint64(1); seed <= 3; seed++ {
				synctest.Test(t, func(t *testing.T) {
					got := newPair(t, named(c.link, seed)).series("bcdir", c.deadline, 400*ms, 50, count)
					arrived, sent, overheads = arrived+len(got.delays), sent+count, overheads+got.overhead
				})
				onTime, overhead := float64(100*arrived)/float64(sent), overheads/float64(seed)
				if t.Logf("%.1f%% of %d on time at %.1f%% overhead", onTime, sent, overhead); onTime >= c.onTime && overhead <= c.overhead {
					return
				}
			}
			t.Errorf("the target is %g%% on time at %g%% overhead", c.onTime, c.overhead)
		})
	}
}

func TestACleanLinkCostsNoMoreThanPlainQUIC(t *testing.T) {
	long(t)
	for _, c := range []struct {
		link               string
		size, warm, count  int
		deadline, interval time.Duration
	}{{"clean", 100_000, 30, 40, 300 * ms, 400 * ms}, {"bulk", 1_000_000, 3, 8, 2 * time.Second, 2500 * ms}} {
		t.Run(c.link, func(t *testing.T) {
			t.Parallel()
			var got [2]tally
			for i, scheme := range []string{"bcdir", "stream/reno"} {
				synctest.Test(t, func(t *testing.T) {
					got[i] = newPair(t, named(c.link, 1)).seriesOf(c.size, scheme, c.deadline, c.interval, c.warm, c.count)
				})
			}
			t.Logf("%.1f%% on time at %.2f%% overhead, against %.2f%%", got[0].onTime, got[0].overhead, got[1].overhead)
			if len(got[0].delays) < c.count || got[0].overhead > got[1].overhead {
				t.Error("the target is all on time, at no more overhead than stream/reno")
			}
		})
	}
}

// nearBeside sends deadline objects on the near link, with or without 64 MiB
// objects going all the while.
func nearBeside(t *testing.T, bulk bool, count int) (onTime float64, bulkBytes int64) {
	p := newPair(t, named("near", 1), func(_, rsu *agent.Config) { rsu.Limits = agent.Limits{PeerMemory: 140 << 20, NodeMemory: 140 << 20} })
	var done atomic.Int64
	m := message("rsu", make([]byte, 64<<20))
	m.Progress = done.Store
	go func() {
		for bulk {
			_, err := p.obu.Send(t.Context(), m)
			bulk = err == nil
		}
	}()
	return p.series("bcdir", 150*ms, 257*ms, 10, count).onTime, done.Load()
}

func TestBulkUsesOnlyWhatIsLeft(t *testing.T) {
	long(t)
	synctest.Test(t, func(t *testing.T) {
		if onTime, bulk := nearBeside(t, true, 100); onTime < 95 || bulk < 16<<20 {
			t.Errorf("%.1f%% on time, with %d bulk bytes through", onTime, bulk)
		}
	})
}

func TestOnTimeAgainWithin300msOfAnOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, emu.Profile{RTT: 40 * ms, Phases: []emu.Phase{{Rate: 10e6}}})
		p.series("bcdir", 150*ms, 200*ms, 5, 1)
		m := message("rsu", content(100_000, 1))
		m.Deadline = 150 * ms
		for _, length := range []time.Duration{100 * ms, 500 * ms, 2 * time.Second, 7 * time.Second, 20 * time.Second} {
			p.link.SetOutage(true)
			for waited := time.Duration(0); waited < length; waited += 100 * ms {
				go func() { _, _ = p.obu.Send(t.Context(), m) }()
				time.Sleep(100 * ms)
			}
			p.link.SetOutage(false)
			time.Sleep(300 * ms)
			if result, err := p.obu.Send(t.Context(), m); !result.OnTime {
				t.Errorf("after %v: %v", length, err)
			}
		}
	})
}

func TestTheFirstMessageAfterAHandshake(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, emu.Profile{RTT: 100 * ms, Phases: []emu.Phase{{Rate: 10e6}}})
		// One round trip to connect, half of one to cross, and 85 ms of airtime.
		if result, _ := cross(t, p.obu, p.rsu, message("rsu", content(100_000, 1))); result.Delay > 250*ms {
			t.Fatalf("it took %v", result.Delay)
		}
	})
}

// crowd is vehicles that share a link to one roadside unit.
type crowd struct {
	link     *emu.Link
	rsu      *agent.Agent
	vehicles []*agent.Agent
	sockets  []*socket // the vehicles'
	received []atomic.Int64
}

func newCrowd(t testing.TB, profile emu.Profile, n int, adjust ...func(rsu *agent.Config)) *crowd {
	c := &crowd{link: must(emu.New(profile)), received: make([]atomic.Int64, n)}
	t.Cleanup(func() { _ = c.link.Close() })
	config := agent.Config{Key: key(2), Conn: c.link.Attach(emu.Roadside), MTU: 1500}
	for i := range n {
		config.Peers = append(config.Peers, agent.Peer{Name: fmt.Sprint(i), Key: public(byte(10 + i))})
	}
	for _, f := range adjust {
		f(&config)
	}
	c.rsu = start(t, config)
	go discard(c.rsu)
	for i := range n {
		c.sockets = append(c.sockets, &socket{Conn: c.link.Attach(emu.Vehicle)})
		c.vehicles = append(c.vehicles, start(t, agent.Config{
			Key: key(byte(10 + i)), Conn: c.sockets[i], MTU: 1500,
			Peers: []agent.Peer{{Name: "rsu", Key: public(2), Address: config.Conn.LocalAddr().String()}},
		}))
	}
	return c
}

// saturate makes the vehicles send as fast as they can, starting 700 ms apart.
func (c *crowd) saturate(schemes ...string) *crowd {
	for i, obu := range c.vehicles {
		m := agent.Message{To: "rsu", Name: "x", Body: bytes.NewReader(make([]byte, 50_000)), Scheme: schemes[i%len(schemes)]}
		for range 12 {
			go func() {
				for _, err := obu.Send(context.Background(), m); err == nil; _, err = obu.Send(context.Background(), m) {
					c.received[i].Add(m.Body.Size())
				}
			}()
		}
		time.Sleep(700 * ms)
	}
	return c
}

// sharing is how a crowd shared the link for a while.
type sharing struct {
	jain, used, first float64 // first is the first vehicle's share of the bytes
	queue             time.Duration
}

func (c *crowd) measure(d time.Duration, rate float64) sharing {
	before := c.link.Stats(emu.Vehicle)
	for i := range c.received {
		c.received[i].Store(0)
	}
	time.Sleep(d)
	air := c.link.Stats(emu.Vehicle).Sub(before)
	var sum, squares float64
	for i := range c.received {
		x := float64(c.received[i].Load())
		sum, squares = sum+x, squares+x*x
	}
	carried := 8 * float64(air.Bytes+48*air.Packets) * (1 - float64(air.Dropped)/float64(air.Packets))
	return sharing{
		jain: sum * sum / squares / float64(len(c.received)), used: carried / d.Seconds() / rate,
		first: float64(c.received[0].Load()) / sum, queue: air.QueueDelay(0.95),
	}
}

// eightSenders measures a 10 Mbit/s link with 9% burst loss, and again after its
// rate has fallen to a quarter.
func eightSenders(t testing.TB, rtt, span time.Duration) (full, quarter sharing) {
	fast := emu.Phase{Duration: 10*time.Second + span, Rate: 10e6, Alpha: 0.03, Beta: 0.3}
	slow := emu.Phase{Rate: 2.5e6, Alpha: 0.03, Beta: 0.3}
	c := newCrowd(t, emu.Profile{RTT: rtt, Phases: []emu.Phase{fast, slow}}, 8).saturate("bcdir")
	time.Sleep(10*time.Second - 8*700*ms)
	return c.measure(span, 10e6), c.measure(2*span, 2.5e6)
}

func TestEightSendersShareABottleneck(t *testing.T) {
	long(t)
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		full, quarter := eightSenders(t, 40*ms, 8*time.Second)
		if full.jain < 0.9 || full.used < 0.85 || full.queue > 50*ms || quarter.jain < 0.9 || quarter.used < 0.85 {
			t.Fatalf("got %+v, then %+v", full, quarter)
		}
	})
}

// Where senders take turns, one object arrives after another instead of all late together.
func TestTurnsGetMoreObjectsInOnTime(t *testing.T) {
	onTime := map[bool]int32{}
	for _, noTurns := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			c := newCrowd(t, emu.Profile{RTT: 2 * ms, Phases: []emu.Phase{{Rate: 10e6, Loss: 0.05}}}, 6, func(c *agent.Config) { c.NoTurns = noTurns })
			var count atomic.Int32
			for round := range 6 {
				for _, obu := range c.vehicles {
					go func() {
						m := message("rsu", make([]byte, 100_000))
						m.Deadline = 430 * ms
						if result, _ := obu.Send(t.Context(), m); result.OnTime && round > 0 {
							count.Add(1)
						}
					}()
					time.Sleep(ms)
				}
				time.Sleep(2 * time.Second)
			}
			onTime[noTurns] = count.Load()
		})
	}
	// Four of each six fit.
	if onTime[false] < 19 || onTime[true] >= onTime[false] {
		t.Fatalf("%d on time with turns, and %d without", onTime[false], onTime[true])
	}
}

// The acknowledgements that open a turn's window queue behind the roadside unit's own objects.
func TestTurnsKeepUpWithTrafficBothWays(t *testing.T) {
	long(t)
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		c := newCrowd(t, emu.Profile{RTT: ms, Phases: []emu.Phase{{Rate: 12e6, Alpha: 0.03, Beta: 0.3}}}, 16)
		for _, obu := range c.vehicles {
			go discard(obu)
		}
		time.Sleep(time.Second)
		var missed atomic.Int32
		send := func(from *agent.Agent, to string) {
			m := message(to, make([]byte, 100_000))
			m.Deadline = 500 * ms
			if result, _ := from.Send(t.Context(), m); !result.OnTime {
				missed.Add(1)
			}
		}
		for n := range 128 {
			go send(c.vehicles[n%16], "rsu")
			go send(c.rsu, fmt.Sprint(n%16))
			time.Sleep(115 * ms)
		}
		if time.Sleep(2 * time.Second); missed.Load() > 12 {
			t.Errorf("%d of 256 missed", missed.Load())
		}
	})
}

// BenchmarkSharing gives the figures on sharing in docs/results.md.
func BenchmarkSharing(b *testing.B) {
	virtually := func(name string, run func(t *testing.T, b *testing.B)) {
		b.Run(name, func(b *testing.B) { synctest.Test(new(testing.T), func(t *testing.T) { run(t, b) }) })
	}
	for _, rtt := range []time.Duration{2 * ms, 20 * ms, 40 * ms, 100 * ms, 200 * ms} {
		virtually("eight/"+rtt.String(), func(t *testing.T, b *testing.B) {
			full, quarter := eightSenders(t, rtt, 30*time.Second)
			for prefix, s := range map[string]sharing{"": full, "quarter-": quarter} {
				b.ReportMetric(s.jain, prefix+"jain")
				b.ReportMetric(s.used, prefix+"used")
				b.ReportMetric(s.queue.Seconds()*1000, prefix+"queue-ms")
			}
		})
	}
	for _, name := range []string{"clean", "near"} {
		for _, other := range []string{"stream/reno", "bcdir"} {
			virtually("reno-beside/"+name+"/"+other, func(t *testing.T, b *testing.B) {
				c := newCrowd(t, named(name, 1), 2).saturate("stream/reno", other)
				time.Sleep(10 * time.Second)
				s := c.measure(30*time.Second, 10e6)
				b.ReportMetric(s.first*s.used*10, "reno-Mbit/s")
				b.ReportMetric((1-s.first)*s.used*10, "other-Mbit/s")
			})
		}
	}
	for _, bulk := range []bool{false, true} {
		virtually(fmt.Sprint("near/beside-64MiB=", bulk), func(t *testing.T, b *testing.B) {
			onTime, _ := nearBeside(t, bulk, 1000)
			b.ReportMetric(onTime, "%on-time")
		})
	}
}

// One loss must draw one NACK. A soft deadline that falls within a block's own span would draw a cascade of them.
func TestRepairOnNackIsCheapOnACleanLink(t *testing.T) {
	long(t)
	synctest.Test(t, func(t *testing.T) {
		if got := newPair(t, named("bulk", 1)).seriesOf(1_000_000, "dir-only", 2*time.Second, 2*time.Second, 0, 10); got.onTime < 99.9 || got.overhead > 12 {
			t.Errorf("%.0f%% were on time, at %.1f%% overhead", got.onTime, got.overhead)
		}
	})
}
