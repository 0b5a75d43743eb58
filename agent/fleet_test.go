package agent_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
	"github.com/bcdir/bcdir/agent/internal/peers/discovery"
	"github.com/bcdir/bcdir/radio/emu"
)

const fleetKey, otherFleetKey = 200, 201

// road is enrolled units on one emulated link.
type road struct {
	t    *testing.T
	link *emu.Link
}

type unit struct {
	*agent.Agent
	config agent.Config
	socket *socket
}

func newRoad(t *testing.T) *road {
	r := &road{t, must(emu.New(emu.Profile{RTT: 4 * ms, Phases: []emu.Phase{{Rate: 10e6, Alpha: 0.03, Beta: 0.3}}}))}
	t.Cleanup(func() { _ = r.link.Close() })
	return r
}

func enrolment(signer, seed byte, role fleet.Role, name string) string {
	return must(fleet.Enrol(key(signer), public(seed), role, name)).String()
}

func (r *road) unit(seed byte, role fleet.Role, name string, adjust ...func(*agent.Config)) *unit {
	u := &unit{socket: &socket{Conn: r.link.Attach(map[fleet.Role]emu.Side{fleet.OBU: emu.Vehicle, fleet.RSU: emu.Roadside}[role])}}
	u.config = agent.Config{Key: key(seed), Conn: u.socket, MTU: 1500, Enrolment: enrolment(fleetKey, seed, role, name), Interface: "absent0"}
	for _, f := range adjust {
		f(&u.config)
	}
	u.Agent = start(r.t, u.config)
	return u
}

// pass lets the vehicle hear a unit's announcements for d.
func (u *unit) pass(rsu *unit, d time.Duration) {
	packet := discovery.Announcement{Fleet: discovery.IDOf(must(fleet.ParseEnrolment(u.config.Enrolment)).Fleet), Interval: discovery.Interval}.Append(nil)
	for ; d > 0; d -= discovery.Interval {
		u.Hear(rsu.socket.LocalAddr().(*net.UDPAddr).AddrPort(), packet)
		time.Sleep(discovery.Interval)
	}
}

func (u *unit) connectedTo() (names []string) {
	for _, p := range u.Status().Peers {
		if p.Connected {
			names = append(names, p.Name)
		}
	}
	return names
}

func TestAVehicleFindsAUnitAndMovesOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRoad(t)
		north, south, car := r.unit(1, fleet.RSU, "north"), r.unit(2, fleet.RSU, "south"), r.unit(3, fleet.OBU, "car")
		go car.pass(north, time.Second)
		if result, arrival := cross(t, car.Agent, north.Agent, message(agent.CurrentRSU, []byte("hello"))); result.To != "north" || arrival.From != "car" || result.Delay > 300*ms {
			t.Fatalf("got %+v from %s", result, arrival.From)
		}
		cross(t, north.Agent, car.Agent, message("car", []byte("welcome")))

		time.AfterFunc(time.Second, func() {
			north.socket.mute.Store(true)
			car.pass(south, 8*time.Second)
		})
		result, _ := cross(t, car.Agent, south.Agent, message(agent.CurrentRSU, content(3<<20, 1)))
		if time.Sleep(5 * time.Second); result.To != "south" || car.Status().Fleet.CurrentRSU != "south" || fmt.Sprint(car.connectedTo()) != "[south]" {
			t.Fatalf("it went to %s, and the car has %+v and %v", result.To, car.Status().Fleet, car.connectedTo())
		}
	})
}

func TestWithNoUnitInRangeADeadlineStillHolds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := message(agent.CurrentRSU, nil)
		m.Deadline = time.Second
		if _, err := newRoad(t).unit(3, fleet.OBU, "car").Send(t.Context(), m); !errors.Is(err, agent.ErrDeadline) || !strings.Contains(err.Error(), "no roadside unit") {
			t.Fatalf("got %v", err)
		}
	})
}

func TestAnAnnouncementEarnsNoTrust(t *testing.T) {
	for name, impostor := range map[string]string{
		"another fleet's unit": enrolment(otherFleetKey, 1, fleet.RSU, "north"), "a vehicle": enrolment(fleetKey, 1, fleet.OBU, "north"), "a stranger": "",
	} {
		synctest.Test(t, func(t *testing.T) {
			r := newRoad(t)
			fake := r.unit(1, fleet.RSU, "north", func(c *agent.Config) {
				c.Enrolment, c.Interface, c.Peers = impostor, "", []agent.Peer{{Name: "car", Key: public(3)}}
			})
			south, car := r.unit(2, fleet.RSU, "south"), r.unit(3, fleet.OBU, "car")
			go car.pass(fake, 3*time.Second)
			time.Sleep(time.Second)
			if car.pass(south, 2*time.Second); fmt.Sprint(car.connectedTo()) != "[south]" || len(fake.connectedTo()) > 0 {
				t.Errorf("beside %s: connected to %v", name, car.connectedTo())
			}
		})
	}
}

func TestAUnitServesOnlyItsOwnFleetAndKeepsItsPeersNames(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRoad(t)
		rsu := r.unit(1, fleet.RSU, "north", func(c *agent.Config) { c.Peers = []agent.Peer{{Name: "depot", Key: public(9)}} })
		for i, own := range []string{enrolment(otherFleetKey, 3, fleet.OBU, "car"), enrolment(fleetKey, 4, fleet.OBU, "depot")} {
			car := r.unit(byte(3+i), fleet.OBU, "car", func(c *agent.Config) {
				c.Enrolment, c.Peers = own, []agent.Peer{{Name: "rsu", Key: public(1), Address: rsu.socket.LocalAddr().String()}}
			})
			if _, err := car.Send(t.Context(), message("rsu", nil)); !errors.Is(err, agent.ErrRefused) {
				t.Errorf("case %d: got %v", i, err)
			}
		}
	})
}

func TestARevocationRidesFromUnitToUnitAndIsKept(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRoad(t)
		north := r.unit(1, fleet.RSU, "north")
		south := r.unit(2, fleet.RSU, "south", func(c *agent.Config) { c.StateDir = t.TempDir() })
		courier, stolen := r.unit(3, fleet.OBU, "courier"), r.unit(4, fleet.OBU, "stolen")
		stolen.pass(south, time.Second)
		first := must(new(fleet.Revocations).With(key(fleetKey), public(77)))
		second := must(first.With(key(fleetKey), public(4)))
		for _, list := range []*fleet.Revocations{second, first} {
			if number, err := north.Revoke(list.Signed); number != 2 || err != nil {
				t.Fatalf("list %d is in force: %v", number, err)
			}
		}
		if _, err := north.Revoke(must(second.With(key(otherFleetKey), public(3))).Signed); !errors.Is(err, agent.ErrInvalid) {
			t.Fatalf("a forged list: %v", err)
		}
		courier.pass(north, time.Second)
		if courier.pass(south, 3*time.Second); fmt.Sprint(south.connectedTo()) != "[courier]" {
			t.Fatalf("south serves %v under list %d", south.connectedTo(), south.Status().Fleet.Revocations)
		}

		_ = south.Close()
		_ = courier.Close()
		south.Agent = start(t, south.config)
		if stolen.pass(south, 15*time.Second); len(south.connectedTo()) > 0 || south.Status().RefusedHandshakes == 0 {
			t.Fatalf("after a restart: %+v", south.Status())
		}
	})
}

func TestGuestsAreBoundedAndMakeWayWhenGone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRoad(t)
		rsu := r.unit(1, fleet.RSU, "north", func(c *agent.Config) { c.Limits.Peers = 2 })
		var cars []*unit
		for i := range byte(3) {
			cars = append(cars, r.unit(10+i, fleet.OBU, fmt.Sprint("car", i)))
			cars[i].pass(rsu, time.Second)
		}
		if got := fmt.Sprint(rsu.connectedTo()); got != "[car0 car1]" {
			t.Fatalf("it serves %s", got)
		}
		_ = cars[0].Close()
		if cars[2].pass(rsu, 35*time.Second); fmt.Sprint(rsu.connectedTo()) != "[car1 car2]" || len(rsu.Status().Peers) != 2 {
			t.Fatalf("it serves %v", rsu.connectedTo())
		}
	})
}

func TestReloadKeepsTransfersAndChangesPeers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, named("near", 1))
		late := start(t, agent.Config{
			Key: key(5), Conn: p.link.Attach(emu.Vehicle), MTU: 1500,
			Peers: []agent.Peer{{Name: "rsu", Key: public(2), Address: p.rsuConfig.Conn.LocalAddr().String()}},
		})
		both := []agent.Peer{p.rsuConfig.Peers[0], {Name: "late", Key: public(5)}}
		time.AfterFunc(500*ms, func() {
			if p.rsu.Reload(agent.Config{Peers: append(both, both...)}) == nil || p.rsu.Reload(agent.Config{Peers: both}) != nil {
				t.Error("a bad reload was taken, or a good one refused")
			}
		})
		if result, _ := cross(t, p.obu, p.rsu, message("rsu", content(2<<20, 1))); result.SentBytes > 2<<20*12/10 {
			t.Errorf("it took %d bytes", result.SentBytes)
		}
		cross(t, late, p.rsu, message("rsu", []byte("hello")))

		time.AfterFunc(100*ms, func() { _ = p.rsu.Reload(agent.Config{Peers: both[1:]}) })
		m := agent.Message{To: "obu", Name: "x", Body: bytes.NewReader(make([]byte, 1<<20))}
		if _, err := p.rsu.Send(context.Background(), m); !errors.Is(err, agent.ErrUnknownPeer) {
			t.Errorf("to a peer that was removed: %v", err)
		}
		if _, err := p.obu.Send(t.Context(), message("rsu", nil)); !errors.Is(err, agent.ErrRefused) {
			t.Errorf("from it: %v", err)
		}
	})
}
