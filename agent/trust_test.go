package agent_test

import (
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
	"github.com/bcdir/bcdir/agent/internal/peers/discovery"
	"github.com/bcdir/bcdir/agent/link"
	"github.com/bcdir/bcdir/radio/emu"
)

// visitor is a key on the road with no agent behind it, so it can show any enrolment.
type visitor struct {
	*link.Endpoint
	t     *testing.T
	shown atomic.Int32 // certificates that others have shown it
}

func (r *road) visitor(side emu.Side, seed byte, shows string) *visitor {
	v := &visitor{t: r.t}
	config := link.Config{Key: key(seed), MTU: 1500, Accept: func(link.Identity) bool { return v.shown.Add(1) > 0 }}
	if shows != "" {
		config.Credential = must(fleet.ParseEnrolment(shows)).Signed
	}
	v.Endpoint = must(link.Listen(r.link.Attach(side), config))
	r.t.Cleanup(func() { _ = v.Close() })
	return v
}

// getsInto dials a unit, and reports whether the connection stands a second later.
func (v *visitor) getsInto(u *unit) bool {
	conn, err := v.Dial(v.t.Context(), u.socket.LocalAddr(), nil)
	if err != nil {
		v.t.Fatal(err)
	}
	select {
	case <-conn.Done():
		return false
	case <-time.After(time.Second):
		return true
	}
}

// newClearRoad loses nothing, so that handshakes can be counted.
func newClearRoad(t *testing.T) *road {
	r := &road{t, must(emu.New(emu.Profile{RTT: 20 * ms, Phases: []emu.Phase{{Rate: 10e6}}}))}
	t.Cleanup(func() { _ = r.link.Close() })
	return r
}

// hearFrom lets the vehicle hear announcements from any address for d.
func (u *unit) hearFrom(address net.Addr, d time.Duration) {
	packet := discovery.Announcement{Fleet: discovery.IDOf(public(fleetKey)), Interval: discovery.Interval}.Append(nil)
	for ; d > 0; d -= discovery.Interval {
		u.Hear(address.(*net.UDPAddr).AddrPort(), packet)
		time.Sleep(discovery.Interval)
	}
}

func TestAnEnrolmentServesOnlyItsOwnKey(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newClearRoad(t)
		rsu, car := r.unit(1, fleet.RSU, "north"), enrolment(fleetKey, 3, fleet.OBU, "car")
		if r.visitor(emu.Vehicle, 9, car).getsInto(rsu) || len(rsu.Status().Peers) != 0 {
			t.Errorf("another key got in with the car's enrolment: %+v", rsu.Status().Peers)
		}
		if !r.visitor(emu.Vehicle, 3, car).getsInto(rsu) {
			t.Error("the car was refused")
		}
	})
}

func TestAVehicleTakesNoOtherVehicleUnlessItIsPinned(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newClearRoad(t)
		car := r.unit(3, fleet.OBU, "car", func(c *agent.Config) { c.Peers = []agent.Peer{{Name: "trailer", Key: public(5)}} })
		for seed, c := range map[byte]struct {
			role fleet.Role
			want bool
		}{4: {fleet.OBU, false}, 5: {fleet.OBU, true}, 6: {fleet.RSU, true}} {
			if got := r.visitor(emu.Roadside, seed, enrolment(fleetKey, seed, c.role, fmt.Sprint("unit", seed))).getsInto(car); got != c.want {
				t.Errorf("%s %d got in: %t", c.role, seed, got)
			}
		}
	})
}

func TestAnEnrolmentCannotTakeAConnectedUnitsName(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newClearRoad(t)
		rsu := r.unit(1, fleet.RSU, "north")
		first, second := r.visitor(emu.Vehicle, 3, enrolment(fleetKey, 3, fleet.OBU, "car")), r.visitor(emu.Vehicle, 4, enrolment(fleetKey, 4, fleet.OBU, "car"))
		if !first.getsInto(rsu) || second.getsInto(rsu) {
			t.Error("the first unit was refused, or the second took its name")
		}
	})
}

func TestARevokedKeyIsCutOffEvenIfItIsPinned(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newClearRoad(t)
		peers := []agent.Peer{{Name: "car", Key: public(3)}}
		rsu, car := r.unit(1, fleet.RSU, "north", func(c *agent.Config) { c.Peers = peers }), r.visitor(emu.Vehicle, 3, "")
		if !car.getsInto(rsu) {
			t.Fatal("the pinned key was refused")
		}
		must(rsu.Revoke(must(new(fleet.Revocations).With(key(fleetKey), public(3))).Signed))
		if time.Sleep(time.Second); len(rsu.connectedTo()) > 0 || car.getsInto(rsu) {
			t.Error("the revoked key is still served")
		}
		if err := rsu.Reload(rsu.config); err != nil || car.getsInto(rsu) {
			t.Errorf("a reload let the revoked key in, or gave %v", err)
		}
	})
}

// refusalLines counts the lines of a log that tell of a refused node.
type refusalLines struct{ atomic.Int32 }

func (n *refusalLines) Write(line []byte) (int, error) {
	if strings.Contains(string(line), "refused a node") {
		n.Add(1)
	}
	return len(line), nil
}

func TestEveryStrangerIsCountedAndFiveAMinuteAreLogged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, lines := newClearRoad(t), new(refusalLines)
		rsu := r.unit(1, fleet.RSU, "north", func(c *agent.Config) { c.Log, c.Interface = new(zerolog.New(lines)), "" })
		stranger := r.visitor(emu.Vehicle, 9, "")
		for minute := range int32(2) {
			for range 10 {
				if stranger.getsInto(rsu) {
					t.Fatal("the stranger got in")
				}
			}
			if time.Sleep(time.Minute); lines.Load() != 5*(minute+1) || rsu.Status().RefusedHandshakes != uint64(10*(minute+1)) {
				t.Fatalf("after %d attempts, %d are counted and %d logged", 10*(minute+1), rsu.Status().RefusedHandshakes, lines.Load())
			}
		}
	})
}

func TestAVehicleShowsAFalseRSUNothingAndShunsIt(t *testing.T) {
	for name, shows := range map[string]string{
		"no enrolment":    "",
		"another fleet's": enrolment(otherFleetKey, 9, fleet.RSU, "north"),
		"a vehicle's":     enrolment(fleetKey, 9, fleet.OBU, "north"),
		"a real RSU's":    enrolment(fleetKey, 1, fleet.RSU, "north"),
	} {
		synctest.Test(t, func(t *testing.T) {
			r := newClearRoad(t)
			car, impostor := r.unit(3, fleet.OBU, "car"), r.visitor(emu.Roadside, 9, shows)
			car.hearFrom(impostor.Addr(), 9*time.Second)
			if s := car.Status(); impostor.shown.Load() != 0 || s.RefusedHandshakes != 1 || len(s.Peers) != 0 {
				t.Errorf("with %s: the car showed its certificate %d times, refused %d handshakes, and lists %+v", name, impostor.shown.Load(), s.RefusedHandshakes, s.Peers)
			}
		})
	}
}

func TestAVehicleDoesNotTakeAPinnedPeerForAnRSU(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newClearRoad(t)
		car := r.unit(3, fleet.OBU, "car", func(c *agent.Config) { c.Peers = []agent.Peer{{Name: "trailer", Key: public(5)}} })
		trailer := r.unit(5, fleet.RSU, "trailer", func(c *agent.Config) {
			c.Enrolment, c.Interface, c.Peers = "", "", []agent.Peer{{Name: "car", Key: public(3)}}
		})
		if car.pass(trailer, 2*time.Second); car.Status().Fleet.CurrentRSU != "" {
			t.Errorf("the car's RSU is %s", car.Status().Fleet.CurrentRSU)
		}
	})
}
