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

// These guard the figures in docs/results.md. They take few messages, so each
// on-time limit sits below its target by about three standard errors.

func TestLossyLinks(t *testing.T) {
	for _, c := range []struct {
		link             string
		deadline         time.Duration
		onTime, overhead float64
	}{{"near", 150 * ms, 97.5, 30}, {"far", 200 * ms, 95, 42}, {"harsh", 250 * ms, 95, 65}} {
		t.Run(c.link, func(t *testing.T) {
			t.Parallel()
			synctest.Test(t, func(t *testing.T) {
				got := newPair(t, named(c.link, 1)).series("bcdir", 100_000, c.deadline, 400*ms, 50, 250)
				if got.onTime < c.onTime || got.overhead > c.overhead {
					t.Errorf("%.1f%% on time at %.1f%% overhead", got.onTime, got.overhead)
				}
			})
		})
	}
}

func TestACleanLinkCostsNoMoreThanPlainQUIC(t *testing.T) {
	var got [2]tally
	for i, scheme := range []string{"bcdir", "stream/reno"} {
		synctest.Test(t, func(t *testing.T) {
			got[i] = newPair(t, named("clean", 1)).series(scheme, 100_000, 300*ms, 400*ms, 30, 40)
		})
	}
	if got[0].onTime < 99.9 || got[0].overhead > got[1].overhead {
		t.Fatalf("%.1f%% on time at %.2f%% overhead, against %.2f%%", got[0].onTime, got[0].overhead, got[1].overhead)
	}
}

func TestBulkUsesOnlyWhatIsLeft(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, named("near", 1), func(_, rsu *agent.Config) { rsu.Limits = agent.Limits{PeerMemory: 32 << 20} })
		var done atomic.Int64
		bulk := message("rsu", make([]byte, 28<<20))
		bulk.Progress = done.Store
		go func() { _, _ = p.obu.Send(t.Context(), bulk) }()
		if got := p.series("bcdir", 100_000, 150*ms, 250*ms, 10, 100); got.onTime < 95 || done.Load() < 16<<20 {
			t.Errorf("%.1f%% on time, with %d bulk bytes through", got.onTime, done.Load())
		}
	})
}

func TestOnTimeAgainWithin300msOfAnOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, emu.Profile{RTT: 40 * ms, Phases: []emu.Phase{{Rate: 10e6}}})
		p.series("bcdir", 100_000, 150*ms, 200*ms, 5, 1)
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

// crowd is vehicles that each send as fast as they can to one roadside unit.
type crowd struct {
	link     *emu.Link
	received []atomic.Int64
}

// newCrowd starts one vehicle for each scheme, 700 ms apart.
func newCrowd(t testing.TB, profile emu.Profile, schemes ...string) *crowd {
	c := &crowd{link: must(emu.New(profile)), received: make([]atomic.Int64, len(schemes))}
	t.Cleanup(func() { _ = c.link.Close() })
	config := agent.Config{Key: key(2), Conn: c.link.Attach(emu.Roadside), MTU: 1500}
	for i := range schemes {
		config.Peers = append(config.Peers, agent.Peer{Name: fmt.Sprint(i), Key: public(byte(10 + i))})
	}
	go discard(start(t, config))
	for i, scheme := range schemes {
		obu := start(t, agent.Config{
			Key: key(byte(10 + i)), Conn: c.link.Attach(emu.Vehicle), MTU: 1500, Scheme: scheme,
			Peers: []agent.Peer{{Name: "rsu", Key: public(2), Address: config.Conn.LocalAddr().String()}},
		})
		m := agent.Message{To: "rsu", Name: "x", Body: bytes.NewReader(make([]byte, 50_000))}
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
	c := newCrowd(t, emu.Profile{RTT: rtt, Phases: []emu.Phase{fast, slow}}, "bcdir", "bcdir", "bcdir", "bcdir", "bcdir", "bcdir", "bcdir", "bcdir")
	time.Sleep(10*time.Second - 8*700*ms)
	return c.measure(span, 10e6), c.measure(2*span, 2.5e6)
}

func TestEightSendersShareABottleneck(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		full, quarter := eightSenders(t, 40*ms, 8*time.Second)
		if full.jain < 0.9 || full.used < 0.85 || full.queue > 50*ms || quarter.jain < 0.9 || quarter.used < 0.85 {
			t.Fatalf("got %+v, then %+v", full, quarter)
		}
	})
}
