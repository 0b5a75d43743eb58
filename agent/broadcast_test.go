package agent_test

import (
	"bytes"
	"context"
	"errors"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
	"github.com/bcdir/bcdir/radio/emu"
)

const tile = 100_000

func macAt(rate, basic int64) emu.Profile {
	return emu.Profile{RTT: 2 * ms, Phases: []emu.Phase{{Rate: rate, Alpha: 0.01, Beta: 0.3}}, MAC: &emu.MAC{Retries: 7, BasicRate: basic}, Seed: 1}
}

func TestOneBroadcastReachesEightVehiclesInTime(t *testing.T) {
	long(t)
	for name, least := range map[string]float64{"near": 99, "mac-no-retry": 98, "mac": 97} {
		synctest.Test(t, func(t *testing.T) {
			got := newConvoy(t, named(name, 1), 8, nil).series(tile, 300*ms, 500*ms, 40)
			if got.onTime < least || got.sent > 1.6 || got.feedback > 6 {
				t.Errorf("%s: %v", name, got)
			}
		})
	}
}

// All connections wait in one queue there, which QUIC's probes would keep full for minutes.
func TestACrowdDoesNotChokeTheRadioWithFeedback(t *testing.T) {
	long(t)
	synctest.Test(t, func(t *testing.T) {
		if got := newConvoy(t, named("mac", 1), 64, nil).series(1<<20+tile, 0, 0, 1); got.onTime < 99.9 || got.sent > 1.45 || got.feedback > 15 || got.took > 5*time.Second {
			t.Error(got)
		}
	})
}

// missing loses the next few packets that come to it.
type missing struct {
	net.PacketConn
	next *atomic.Int32
}

func (m missing) ReadFrom(b []byte) (int, net.Addr, error) {
	for {
		if n, from, err := m.PacketConn.ReadFrom(b); err != nil || m.next.Add(-1) < 0 {
			return n, from, err
		}
	}
}

func TestALostDataHeaderDoesNotCostAVehicleTheSymbols(t *testing.T) {
	var sent [5]float64 // the link's own losses can still make a header late, so the median counts
	for run := range sent {
		synctest.Test(t, func(t *testing.T) {
			var next [16]atomic.Int32
			c := newConvoy(t, named("clean", 1), len(next), nil, func(s *seat) {
				s.adjust = func(c *agent.Config) { c.Conn = missing{c.Conn, &next[s.number]} }
			})
			for i := range next {
				next[i].Store(3)
			}
			got := c.series(1<<20, 0, 0, 1)
			if sent[run] = got.sent; got.onTime < 99.9 {
				t.Error(got)
			}
		})
	}
	if slices.Sort(sent[:]); sent[len(sent)/2] > 1.08 {
		t.Errorf("the RSU sent %.2f times the object", sent)
	}
}

// redialler hears only handshakes once it is cut, so that it dials again. The first end of that handshake is lost.
type redialler struct {
	net.PacketConn
	cut *atomic.Bool
}

func (r redialler) ReadFrom(b []byte) (int, net.Addr, error) {
	const longHeader = 0x80
	for {
		if n, from, err := r.PacketConn.ReadFrom(b); err != nil || !r.cut.Load() || b[0]&longHeader != 0 {
			return n, from, err
		}
	}
}

func (r redialler) WriteTo(b []byte, to net.Addr) (int, error) {
	const typeBits, handshake = 0xb0, 0xa0
	if b[0]&typeBits == handshake && r.cut.Swap(false) {
		return len(b), nil
	}
	return r.PacketConn.WriteTo(b, to)
}

func TestAVehicleThatReplacesItsConnectionIsNotGivenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var cut atomic.Bool
		c := newConvoy(t, named("clean", 1), 1, nil, func(s *seat) {
			s.adjust = func(c *agent.Config) { c.Conn = redialler{c.Conn, &cut} }
		})
		cut.Store(true)
		if got := c.series(tile, 0, 0, 1); got.onTime < 99.9 || cut.Load() {
			t.Error(got, cut.Load())
		}
	})
}

func TestTheChoiceGoesByAirtime(t *testing.T) {
	for _, c := range []struct {
		name      string
		profile   emu.Profile
		vehicles  int
		broadcast bool
	}{
		{"one vehicle", macAt(3e6, 3e6), 1, false},
		{"two at the basic rate", macAt(6e6, 6e6), 2, true},
		{"two at a high rate", macAt(27e6, 6e6), 2, false},
		{"eight at a high rate", macAt(27e6, 6e6), 8, true},
	} {
		synctest.Test(t, func(t *testing.T) {
			with := newConvoy(t, c.profile, c.vehicles, nil).series(tile, 0, 2*time.Second, 3)
			without := newConvoy(t, c.profile, c.vehicles, func(c *agent.Config) { c.Multicast = nil }).series(tile, 0, 2*time.Second, 3)
			if with.onTime < 99.9 || with.broadcast > 0 != c.broadcast || with.airtime > without.airtime*11/10 || c.broadcast && with.airtime > without.airtime*2/3 {
				t.Errorf("%s: %v; by unicast %v", c.name, with, without)
			}
		})
	}
}

func TestABroadcastFindsTheBasicRate(t *testing.T) {
	for _, basic := range []int64{3e6, 12e6} {
		synctest.Test(t, func(t *testing.T) {
			got := newConvoy(t, macAt(12e6, basic), 8, nil).series(1<<20, 0, 0, 1)
			if used := float64(got.airtime) / float64(got.took); used < 0.6 || got.queue > 100*ms || got.sent > 1.25 {
				t.Errorf("at %d bit/s: %v", basic, got)
			}
		})
	}
}

func TestAVehicleThatHearsNoMulticastIsFoundOutInTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newConvoy(t, named("near", 1), 4, nil, func(s *seat) { s.deaf = s.number == 0 })
		got := c.series(tile, 400*ms, 500*ms, 20)
		status, _ := c.rsu.PeerStatus("obu0")
		if got.onTime < 98 || got.sent > 2.7 || *status.BroadcastLoss != 1 || got.broadcast > 76 {
			t.Errorf("%v, and it has the loss %v", got, *status.BroadcastLoss)
		}
	})
}

func TestWhereNoMulticastPassesUnicastServesAll(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newConvoy(t, named("near", 1), 3, nil, func(s *seat) { s.deaf = true })
		if got := c.series(1<<20, 0, 0, 1); got.onTime < 99.9 || c.rsu.Status().Broadcast.BytesSent > 100_000 {
			t.Errorf("%v, of it by multicast %+v", got, c.rsu.Status().Broadcast)
		}
	})
}

func TestAFarWorseVehicleDoesNotSetTheCost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newConvoy(t, named("mac", 1), 6, nil, func(s *seat) {
			if s.number == 0 {
				s.phases = []emu.Phase{{Rate: 12e6, Loss: 0.45}}
			}
		})
		const size = 2 << 20
		if got := c.series(size, 0, 0, 1); got.onTime < 99.9 || c.rsu.Status().Broadcast.BytesSent > size*13/10 || got.sent > 1.8 {
			t.Errorf("%v, of it by multicast %+v", got, c.rsu.Status().Broadcast)
		}
	})
}

func TestAMeteredPeerGetsUnicast(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newConvoy(t, named("near", 1), 3, nil, func(s *seat) {
			if s.number == 0 {
				s.adjust = func(c *agent.Config) {
					c.Peers[0].Paths, c.Peers[0].Address = []agent.Path{{Address: c.Peers[0].Address, Metered: true}}, ""
				}
			}
		})
		if audience, got := c.rsu.Audience(), c.series(tile, time.Second, 0, 1); !slices.Equal(audience, []string{"obu1", "obu2"}) || got.onTime < 99.9 {
			t.Errorf("the audience is %v: %v", audience, got)
		}
	})
}

func TestABroadcastKeepsToTheAirtimeLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newConvoy(t, macAt(12e6, 6e6), 4, func(c *agent.Config) { c.Airtime.Duty = 0.1 })
		before := c.link.Stats(emu.Roadside)
		got := c.series(1<<20, 0, 0, 1)
		if used := float64(c.link.Stats(emu.Roadside).Sub(before).Airtime) / float64(got.took); got.broadcast < 99.9 || used > 0.1 || used < 0.08 {
			t.Errorf("it used %.1f%% of the air: %v", 100*used, got)
		}
	})
}

func TestABroadcastYieldsToADeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newConvoy(t, named("mac", 1), 4, nil)
		var onTime atomic.Int32
		var urgent sync.WaitGroup
		urgent.Go(func() {
			body := bytes.NewReader(content(tile, 2))
			for range 20 {
				time.Sleep(400 * ms)
				if result, _ := c.rsu.Send(t.Context(), agent.Message{To: "obu0", Name: "urgent", Kind: 200, Body: body, Deadline: 220 * ms}); result.OnTime {
					onTime.Add(1)
				}
			}
		})
		got := c.series(5<<20, 0, 0, 1)
		// With the urgent objects, 1.55 is usual. A vehicle that falls behind gets a part by unicast, which adds 0.2.
		if urgent.Wait(); onTime.Load() < 17 || got.sent > 1.9 {
			t.Errorf("%d of 20 were on time beside %v", onTime.Load(), got)
		}
	})
}

func TestBroadcastsAreShedLikeAnyOverload(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// The link carries a little over eight a second.
		c := newConvoy(t, named("near", 1), 4, nil)
		got := c.series(tile, 500*ms, 50*ms, 100)
		if status, _ := c.rsu.PeerStatus("obu0"); got.onTime < 38 || status.Shed < 40 {
			t.Errorf("%v, with %d shed", got, status.Shed)
		}
	})
}

func TestAVehicleThatLeavesIsGivenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newConvoy(t, named("near", 1), 4, nil, func(s *seat) {
			if s.number == 0 {
				s.phases = []emu.Phase{{Rate: 10e6, Duration: 7 * time.Second}, {Rate: 10e6, Outage: true}}
			}
		})
		var done atomic.Int64
		const size = 3 << 20
		var order []string
		for d := range must(c.rsu.SendAll(t.Context(), agent.Message{Name: "map", Body: bytes.NewReader(content(size, 1)), Progress: done.Store})) {
			if order = append(order, d.To); d.Delivered != (d.To != "obu0") || d.Delay > 4*time.Second {
				t.Errorf("%s: %v after %v", d.To, d.Err, d.Delay)
			}
		}
		if len(order) != 4 || order[3] != "obu0" || done.Load() < size*3/4 || done.Load() >= size {
			t.Errorf("they ended as %v, and the progress was %d", order, done.Load())
		}
	})
}

func TestAWithdrawnBroadcastStops(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newConvoy(t, named("near", 1), 3, nil)
		ctx, cancel := context.WithTimeout(t.Context(), 500*ms)
		defer cancel()
		_, err := c.rsu.Send(ctx, agent.Message{To: agent.All, Name: "map", Body: bytes.NewReader(content(4<<20, 1))})
		sent := c.rsu.Status().Broadcast.BytesSent
		if time.Sleep(time.Second); !errors.Is(err, context.DeadlineExceeded) || c.rsu.Status().Broadcast.BytesSent != sent {
			t.Errorf("got %v, and %d bytes more", err, c.rsu.Status().Broadcast.BytesSent-sent)
		}
	})
}

func TestAVehicleIsServedByBroadcastOnceDiscoveryHasFoundTheUnit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRoad(t)
		listen := func(c *agent.Config) { c.Multicast = c.Conn.(interface{ Multicast() net.PacketConn }).Multicast() }
		rsu := r.unit(1, fleet.RSU, "north", listen)
		r.unit(2, fleet.OBU, "car", listen)
		r.unit(3, fleet.OBU, "van", listen)
		time.Sleep(2 * time.Second)
		count := 0
		for d := range must(rsu.SendAll(t.Context(), message(agent.All, content(tile, 1)))) {
			if count++; !d.Delivered || !d.Broadcast {
				t.Errorf("got %+v", d)
			}
		}
		if count != 2 {
			t.Errorf("it went to %d peers", count)
		}
	})
}

func TestVehiclesThatLeaveKeepNoMemoryFromThoseThatStay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		small := func(c *agent.Config) { c.Limits.PeerMemory, c.Limits.NodeMemory = 4<<20, 4<<20 }
		c := newConvoy(t, named("near", 1), 3, small, func(s *seat) {
			if s.number == 0 {
				s.phases = []emu.Phase{{Rate: 10e6, Duration: 6500 * ms}, {Rate: 10e6, Outage: true}}
			}
		})
		for d := range must(c.rsu.SendAll(t.Context(), agent.Message{Name: "map", Body: bytes.NewReader(content(3<<20, 1))})) {
			if d.Delivered != (d.To != "obu0") || d.Delay > 6*time.Second {
				t.Errorf("%s: %v after %v", d.To, d.Err, d.Delay)
			}
		}
	})
}
