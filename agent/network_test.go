package agent_test

import (
	"context"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
	"github.com/bcdir/bcdir/radio/emu"
)

// network is a socket on a network that changes.
type network struct {
	mtu atomic.Int32          // the IP MTU, if not zero
	err atomic.Pointer[error] // what the kernel says of a packet that cannot go; nil for nothing
	cut atomic.Bool

	mu sync.Mutex
	*emu.Conn
}

func (n *network) socket() *emu.Conn {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.Conn
}

// move gives the socket the address of another.
func (n *network) move(to *emu.Conn) {
	n.mu.Lock()
	defer n.mu.Unlock()
	_ = n.Conn.Close()
	n.Conn = to
}

func (n *network) WriteTo(b []byte, to net.Addr) (int, error) {
	if mtu := int(n.mtu.Load()); !n.cut.Load() && (mtu == 0 || len(b)+48 <= mtu) {
		return n.socket().WriteTo(b, to)
	}
	if err := n.err.Load(); err != nil {
		return 0, &net.OpError{Op: "write", Net: "udp", Err: *err}
	}
	return len(b), nil
}

func (n *network) ReadFrom(b []byte) (int, net.Addr, error) {
	for {
		socket := n.socket()
		if size, from, err := socket.ReadFrom(b); err == nil || socket == n.socket() {
			return size, from, err
		}
	}
}

func (n *network) LocalAddr() net.Addr               { return n.socket().LocalAddr() }
func (n *network) SetReadDeadline(t time.Time) error { return n.socket().SetReadDeadline(t) }
func (n *network) Close() error                      { return n.socket().Close() }

func changingPair(t *testing.T, link string) (p *pair, vehicle, roadside *network) {
	p = newPair(t, named(link, 1), func(obu, rsu *agent.Config) {
		vehicle, roadside = &network{Conn: obu.Conn.(*emu.Conn)}, &network{Conn: rsu.Conn.(*emu.Conn)}
		obu.Conn, rsu.Conn = vehicle, roadside
	})
	time.Sleep(time.Second)
	return p, vehicle, roadside
}

func warns(a *agent.Agent, words string) bool {
	return slices.ContainsFunc(a.Status().Warnings, func(w string) bool { return strings.Contains(w, words) })
}

func TestTransfersGoOnWithinSecondsOfAChangeInTheNetwork(t *testing.T) {
	shrink := func(mtu int32, err *error) func(*pair, *network, *network) {
		return func(_ *pair, vehicle, roadside *network) {
			for _, n := range []*network{vehicle, roadside} {
				n.err.Store(err)
				n.mtu.Store(mtu)
			}
		}
	}
	fail := func(n *network) {
		n.err.Store(new(error(syscall.ENETUNREACH)))
		n.cut.Store(true)
		time.AfterFunc(time.Second, func() { n.cut.Store(false) })
	}
	for name, change := range map[string]func(p *pair, vehicle, roadside *network){
		"the MTU falls in silence":    shrink(1400, nil),
		"the MTU falls to the least":  shrink(1280, nil),
		"the MTU falls with an error": shrink(1400, new(error(syscall.EMSGSIZE))),
		"the vehicle's route goes":    func(_ *pair, vehicle, _ *network) { fail(vehicle) },
		"the roadside's route goes":   func(_ *pair, _, roadside *network) { fail(roadside) },
		"the vehicle's address changes": func(p *pair, vehicle, _ *network) {
			vehicle.move(p.link.Attach(emu.Vehicle))
		},
		"the roadside's address changes": func(p *pair, _, roadside *network) {
			roadside.move(p.link.Attach(emu.Roadside))
			_ = p.obu.Reload(agent.Config{Peers: []agent.Peer{{Name: "rsu", Key: public(2), Address: roadside.LocalAddr().String()}}}) // as a host name would follow
		},
	} {
		for _, scheme := range []string{"bcdir", "paper", "bcdir/reno", "stream", "stream/reno"} {
			t.Run(name+"/"+scheme, func(t *testing.T) {
				for _, up := range []bool{true, false} {
					synctest.Test(t, func(t *testing.T) {
						p, vehicle, roadside := changingPair(t, "clean")
						from, to, m := p.obu, p.rsu, message("rsu", content(300_000, 1))
						if m.Scheme = scheme; !up {
							from, to, m.To = to, from, "obu"
						}
						time.AfterFunc(100*ms, func() { change(p, vehicle, roadside) })
						if result, _ := cross(t, from, to, m); result.Delay > 7*time.Second {
							t.Errorf("up %v: it took %v", up, result.Delay)
						}
						if result, _ := cross(t, from, to, m); result.Delay > time.Second || len(from.Status().Warnings) > 0 {
							t.Errorf("up %v: the next took %v, with the warnings %q", up, result.Delay, from.Status().Warnings)
						}
					})
				}
			})
		}
	}
}

func TestAConfiguredMTUThatIsTooLargeStillConnects(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		profile := named("clean", 1)
		profile.MTU = 1400
		p := newPair(t, profile)
		cross(t, p.obu, p.rsu, message("rsu", content(100_000, 1)))
		cross(t, p.obu, p.rsu, message("rsu", content(1_000_000, 1)))
		before := p.link.Stats(emu.Vehicle)
		cross(t, p.obu, p.rsu, message("rsu", content(500_000, 1)))
		if after := p.link.Stats(emu.Vehicle); (after.Bytes-before.Bytes)/(after.Packets-before.Packets) < 1232 {
			t.Errorf("packets stayed at the base size: %d bytes in %d", after.Bytes-before.Bytes, after.Packets-before.Packets)
		}
	})
}

func TestAnMTUTooSmallForQUICIsAWarning(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, vehicle, _ := changingPair(t, "clean")
		vehicle.mtu.Store(1000)
		time.AfterFunc(5*time.Second, func() {
			if !warns(p.obu, "MTU of at least 1280") {
				t.Errorf("the warnings are %q", p.obu.Status().Warnings)
			}
			vehicle.mtu.Store(0)
		})
		if cross(t, p.obu, p.rsu, message("rsu", content(50_000, 1))); len(p.obu.Status().Warnings) > 0 {
			t.Errorf("afterwards the warnings are %q", p.obu.Status().Warnings)
		}
	})
}

func TestAnOutageKeepsTheConnectionAndItsPacketSize(t *testing.T) {
	for out := 2500 * ms; out < 8*time.Second; out += 700 * ms {
		synctest.Test(t, func(t *testing.T) {
			p, _, _ := changingPair(t, "near")
			time.AfterFunc(400*ms, func() { p.link.SetOutage(true) })
			time.AfterFunc(400*ms+out, func() { p.link.SetOutage(false) })
			if result, _ := cross(t, p.obu, p.rsu, message("rsu", content(600_000, 1))); result.SentBytes > 800_000 {
				t.Errorf("with %v out it took %d bytes, so it began again", out, result.SentBytes)
			}
		})
	}
}

func TestAPeerThatHasGoneIsNotConnectedAndItsReturnIsTold(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var connects atomic.Int32
		p := newPair(t, named("clean", 1), func(_, rsu *agent.Config) { rsu.OnConnect = func(string) { connects.Add(1) } })
		if s := p.rsu.Status().Peers[0]; s.LastHeardS != nil {
			t.Errorf("before it connects: heard %v s ago", *s.LastHeardS)
		}
		check := func(after time.Duration, connected bool, least, most float64) {
			t.Helper()
			time.Sleep(after)
			for _, a := range []*agent.Agent{p.obu, p.rsu} {
				s := a.Status()
				if peer := s.Peers[0]; peer.Connected != connected || (peer.Error == "") != connected || *peer.LastHeardS < least || *peer.LastHeardS > most || len(s.Warnings) > 0 {
					t.Errorf("heard %v s ago: %+v", *peer.LastHeardS, s)
				}
			}
		}
		check(time.Second, true, 0, 1)
		p.link.SetOutage(true)
		check(5*time.Second, false, 5, 6)
		p.link.SetOutage(false)
		if check(3*time.Second, true, 0, 2.1); connects.Load() != 2 {
			t.Errorf("OnConnect ran %d times", connects.Load())
		}
		p.link.SetOutage(true)
		check(10*time.Minute, false, 600, 603)
	})
}

func TestWhyAPeerCannotBeDialledIsAWarning(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, vehicle, _ := changingPair(t, "clean")
		vehicle.err.Store(new(error(syscall.ENETUNREACH)))
		vehicle.cut.Store(true)
		if time.Sleep(5 * time.Second); !warns(p.obu, "network is unreachable") {
			t.Errorf("the warnings are %q", p.obu.Status().Warnings)
		}
		vehicle.cut.Store(false)
		if time.Sleep(3 * time.Second); len(p.obu.Status().Warnings) > 0 {
			t.Errorf("afterwards the warnings are %q", p.obu.Status().Warnings)
		}
	})
}

func TestTwoUnitsWithOneKeyAreNoticedAndOneIsServed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, flat(10e6, 20*ms)) // after a run of losses the served one seems gone, and rightly gives way
		config := p.obuConfig
		config.Conn = p.link.Attach(emu.Vehicle)
		clone := start(t, config)
		go discard(p.obu)
		go discard(clone)
		time.Sleep(5 * time.Second)
		served := p.rsu.Status().Peers[0].Address
		for range 30 {
			m := message("obu", content(100_000, 1))
			m.Deadline = 500 * ms
			if _, err := p.rsu.Send(t.Context(), m); err != nil || p.rsu.Status().Peers[0].Address != served || !warns(p.rsu, "two units have this peer's key") {
				t.Fatalf("%v, with %+v", err, p.rsu.Status())
			}
			time.Sleep(time.Second)
		}
		other := clone
		if served == config.Conn.LocalAddr().String() {
			other = p.obu
		}
		// Each try seems to succeed until the refusal arrives.
		for began := time.Now(); !warns(other, "another unit with this key"); time.Sleep(100 * ms) {
			if time.Since(began) > time.Second {
				t.Fatalf("the one that is held off has %+v", other.Status())
			}
		}
		_ = other.Close()
		if time.Sleep(time.Minute); len(p.rsu.Status().Warnings) > 0 {
			t.Errorf("afterwards the warnings are %q", p.rsu.Status().Warnings)
		}
	})
}

func TestAUnitThatRestartsAgainAndAgainIsNoClone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, vehicle, _ := changingPair(t, "clean")
		for range 6 {
			vehicle.cut.Store(true)
			_ = p.obu.Close()
			vehicle = &network{Conn: p.link.Attach(emu.Vehicle)}
			p.obuConfig.Conn = vehicle
			p.obu = start(t, p.obuConfig)
			if result, _ := cross(t, p.obu, p.rsu, message("rsu", nil)); result.Delay > time.Second || len(p.rsu.Status().Warnings) > 0 {
				t.Fatalf("it took %v, with the warnings %q", result.Delay, p.rsu.Status().Warnings)
			}
		}
	})
}

func TestNothingIsRoutedToAUnitThatHasGone(t *testing.T) {
	for _, gap := range []time.Duration{0, 2 * time.Second, 5 * time.Minute} {
		synctest.Test(t, func(t *testing.T) {
			r := newRoad(t)
			north, south, car := r.unit(1, fleet.RSU, "north"), r.unit(2, fleet.RSU, "south"), r.unit(3, fleet.OBU, "car")
			car.pass(north, time.Second)
			north.socket.mute.Store(true)
			if time.Sleep(gap); gap > 0 && car.Status().Fleet.CurrentRSU != "" {
				t.Errorf("after %v the current unit is %q", gap, car.Status().Fleet.CurrentRSU)
			}
			time.AfterFunc(100*ms, func() { car.pass(south, 2*time.Second) })
			m := message(agent.CurrentRSU, content(20_000, 1))
			if m.Deadline = 700 * ms; gap == 0 { // it takes six missed announcements to know
				m.Deadline = 1200 * ms
			}
			if result, err := car.Send(context.Background(), m); err != nil || result.To != "south" {
				t.Errorf("after %v: %+v, %v", gap, result, err)
			}
			time.Sleep(3 * time.Second)
		})
	}
}

func TestAUnitWhoseAnnouncementsAreLostIsKeptWhileItAnswers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRoad(t)
		north, car := r.unit(1, fleet.RSU, "north"), r.unit(3, fleet.OBU, "car")
		car.pass(north, time.Second)
		time.Sleep(time.Minute)
		if result, _ := cross(t, car.Agent, north.Agent, message(agent.CurrentRSU, nil)); result.Delay > 50*ms {
			t.Errorf("it took %v", result.Delay)
		}
	})
}
