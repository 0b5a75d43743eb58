package ota

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/radio/emu"
)

// lossy loses 9% in bursts, and away loses everything.
var lossy, away = emu.Phase{Rate: 10e6, Alpha: 0.03, Beta: 0.3}, emu.Phase{Rate: 10e6, Outage: true}

func lasting(phase emu.Phase, d time.Duration) emu.Phase {
	phase.Duration = d
	return phase
}

// convoy starts an RSU that has nothing to offer yet, and vehicles that each have losses of their own.
func convoy(t *testing.T, n int, adjust ...func(i int, vehicle *node)) (r *road, rsu *node, vehicles []*node) {
	r = newRoad(t, n)
	r.multicast = true
	rsu = r.rsu()
	for i := range n {
		v := r.vehicle(i)
		v.own = []emu.Phase{lossy}
		for _, f := range adjust {
			f(i, v)
		}
		vehicles = append(vehicles, v.start())
	}
	time.Sleep(5 * time.Second)
	return r, rsu, vehicles
}

// cost is how many times the image the RSUs send, until every vehicle has staged it.
func (r *road) cost(rsu *node, u packed, vehicles []*node) float64 {
	before := r.air()
	rsu.publish(u)
	for _, v := range vehicles {
		v.reaches(stateStaged, u.Version)
	}
	vehicles[len(vehicles)-1].stages(u)
	return float64(r.air()-before) / float64(len(u.image))
}

func TestOneBroadcastUpdatesEveryVehicle(t *testing.T) {
	for vehicles, most := range map[int]float64{8: 1.3, 64: 1.45} {
		t.Run(fmt.Sprint(vehicles), func(t *testing.T) {
			if testing.Short() && vehicles > 8 {
				t.Skip("skipped with -short")
			}
			u := pack(t, maker, 1, content(2<<20, 1))
			synctest.Test(t, func(t *testing.T) {
				r, rsu, all := convoy(t, vehicles)
				cost := r.cost(rsu, u, all)
				if t.Log(cost); cost > most {
					t.Errorf("the RSU sent %.2f times the image, and the target is %.2f", cost, most)
				}
			})
		})
	}
}

func TestABroadcastWaitsForAVehicleThatFallsBehindButNotForLong(t *testing.T) {
	u := pack(t, maker, 1, content(4<<20, 1))
	for _, c := range []struct {
		behind time.Duration
		most   float64
	}{{1500 * time.Millisecond, 1.22}, {time.Minute, math.Inf(1)}} {
		synctest.Test(t, func(t *testing.T) {
			caughtUp := make(chan struct{})
			r, rsu, all := convoy(t, 4, func(i int, v *node) {
				v.adjust = func(_ *Service, config *agent.Config) {
					if take := config.Handlers[kindChunk]; i == 0 {
						config.Handlers[kindChunk] = func(a agent.Arrival) error {
							<-caughtUp
							return take(a)
						}
					}
				}
			})
			began := time.Now()
			time.AfterFunc(c.behind, func() { close(caughtUp) })
			cost := r.cost(rsu, u, all[1:])
			if took := time.Since(began); took > 7*time.Second {
				t.Errorf("beside a vehicle that is %v behind, the others took %v", c.behind, took)
			}
			before := r.air()
			all[0].reaches(stateStaged, u.Version)
			if cost += float64(r.air()-before) / float64(len(u.image)); cost > c.most {
				t.Errorf("with a vehicle that is %v behind, the RSU sent %.2f times the image", c.behind, cost)
			}
		})
	}
}

func TestOffersToACrowdDoNotFillTheRadiosQueue(t *testing.T) {
	u := pack(t, maker, 1, content(2<<20, 1))
	synctest.Test(t, func(t *testing.T) {
		r := newRoad(t, 32)
		_ = r.link.Close()
		r.link, r.multicast = must(emu.New(must(emu.Named("mac")))), true
		rsu, all := r.rsu(), []*node(nil)
		for i := range r.vehicles {
			all = append(all, r.vehicle(i).start())
			time.Sleep(200 * time.Millisecond)
		}
		time.Sleep(5 * time.Second)
		cost := r.cost(rsu, u, all)
		if t.Log(cost); cost > 1.6 {
			t.Errorf("the RSU sent %.2f times the image", cost)
		}
	})
}

func TestALoneVehicleIsUpdatedAsWithoutMulticast(t *testing.T) {
	u := pack(t, maker, 1, content(2<<20, 1))
	took := map[bool][]time.Duration{} // by whether there is multicast; single runs differ by up to a tenth
	for i := range 10 {
		synctest.Test(t, func(t *testing.T) {
			r := newRoad(t, 1)
			r.multicast = i%2 == 1
			rsu, v := r.rsu(), r.vehicle(0).start()
			time.Sleep(time.Second)
			began := time.Now()
			r.cost(rsu, u, []*node{v})
			if took[r.multicast] = append(took[r.multicast], time.Since(began)); r.link.Stats(emu.Roadside).Multicast > 0 {
				t.Error("the RSU sent by multicast")
			}
		})
	}
	median := func(runs []time.Duration) time.Duration { return slices.Sorted(slices.Values(runs))[len(runs)/2] }
	if median(took[true]) > median(took[false])*21/20 {
		t.Errorf("it took %v with multicast, and %v without", took[true], took[false])
	}
}

func TestVehiclesThatHearNoMulticastAreServedBesideTheRest(t *testing.T) {
	u := pack(t, maker, 1, content(3<<20, 1))
	synctest.Test(t, func(t *testing.T) {
		r, rsu, all := convoy(t, 6, func(i int, v *node) {
			v.adjust = func(_ *Service, c *agent.Config) {
				switch i {
				case 0: // it does not listen, as in an earlier release
					c.Multicast = nil
				case 1: // it listens in vain
					_ = c.Multicast.Close()
				}
			}
		})
		if cost := r.cost(rsu, u, all); cost > 3.7 {
			t.Errorf("one broadcast and two unicasts took %.2f times the image", cost)
		}
	})
}

func TestALateVehicleGainsFromWhatIsOnTheAir(t *testing.T) {
	u := pack(t, maker, 1, content(8<<20, 1))
	synctest.Test(t, func(t *testing.T) {
		r, rsu, all := convoy(t, 4, func(i int, v *node) {
			if i == 3 {
				v.own = []emu.Phase{lasting(away, 7*time.Second), lossy}
			}
		})
		// It misses about a third, and only that has to go again.
		cost := r.cost(rsu, u, all)
		if t.Log(cost); cost > 1.85 {
			t.Errorf("the RSU sent %.2f times the image", cost)
		}
	})
}

func TestAVehicleThatLeavesHoldsNobodyUpAndResumesAtTheNextRSU(t *testing.T) {
	u := pack(t, maker, 1, content(8<<20, 1))
	synctest.Test(t, func(t *testing.T) {
		r, rsu, all := convoy(t, 3, func(i int, v *node) {
			if i == 0 {
				v.own = []emu.Phase{lasting(lossy, 9*time.Second), away}
			}
		})
		began := time.Now()
		if cost := r.cost(rsu, u, all[1:]); cost > 1.3 || time.Since(began) > 10*time.Second {
			t.Errorf("the others took %v, and %.2f times the image", time.Since(began), cost)
		}
		rsu.kill()
		leaver := all[0]
		leaver.kill()
		leaver.own = []emu.Phase{lossy}
		next := r.rsu()
		leaver.start()
		if cost := r.cost(next, u, all[:1]); cost > 0.9 {
			t.Errorf("the next RSU sent %.2f times the image", cost)
		}
	})
}

func TestWhatMostVehiclesLackGoesFirst(t *testing.T) {
	const mb = 1 << 20
	s := &Service{node: everyoneHears{}, peers: map[string]*peer{}, sharing: sharing{pieces: 8}}
	for name, queue := range map[string][]span{
		"a": {{0, mb}, {2 * mb, mb}}, "b": {{0, mb}, {mb, mb}, {2 * mb, mb}}, "c": {{mb, mb}, {2*mb + mb/4, 3 * mb / 4}},
	} {
		s.peers[name] = &peer{order: &order{queue: queue, shares: true}}
	}
	var got []string
	for c := s.mostWanted([]string{"a", "b", "c"}); c != nil; c = s.mostWanted([]string{"a", "b", "c"}) {
		got = append(got, fmt.Sprintf("%d+%d to %d", c.span[0]>>10, c.span[1]>>10, len(c.orders)))
		for _, o := range c.orders {
			o.chunks = 0
		}
	}
	const want = "[2304+384 to 3 2688+384 to 3 0+512 to 2 512+512 to 2 1024+512 to 2 1536+512 to 2 2048+256 to 2]"
	if fmt.Sprint(got) != want {
		t.Errorf("the chunks were %v", got)
	}
}

type everyoneHears struct{ Node }

func (everyoneHears) Audience(to ...string) []string { return to }

func TestOnePeersSpansDoNotSpoilTheOthersChunks(t *testing.T) {
	const mb = 1 << 20
	for name, odd := range map[string][]span{
		"between two pieces": {{1, mb - 1}},
		"many times over":    {{mb, mb}, {mb, mb}, {mb, mb}},
	} {
		s := &Service{node: everyoneHears{}, peers: map[string]*peer{}, sharing: sharing{pieces: 8}}
		for name, queue := range map[string][]span{"a": {{0, mb}}, "b": {{0, mb}}, "odd": odd} {
			s.peers[name] = &peer{order: &order{queue: queue, shares: true}}
		}
		if c := s.mostWanted([]string{"a", "b", "odd"}); c == nil || c.span != (span{0, mb / 2}) || len(c.orders) != 2 {
			t.Errorf("%s: the chunk is %+v", name, c)
		}
	}
}

// onCellular is a node whose peers answer only on a metered path.
type onCellular struct{ Node }

func (onCellular) PeerStatus(string) (agent.PeerStatus, bool) {
	return agent.PeerStatus{Connected: true, Paths: []agent.PathStatus{{}, {Connected: true, Metered: true}}}, true
}

func TestAChunkIsNotKeptOpenForAVehicleThatHasOnlyCellularLeft(t *testing.T) {
	o := new(order)
	s := &Service{node: onCellular{}, peers: map[string]*peer{"a": {order: o}}}
	if s.anyStillWants(&chunk{orders: map[string]*order{"a": o}}) {
		t.Error("the chunk stays open")
	}
}
