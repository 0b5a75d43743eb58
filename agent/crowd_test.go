package agent_test

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
	"github.com/bcdir/bcdir/radio/emu"
)

func TestAnObjectForACrowdByUnicastDoesNotOverflowTheRadiosQueue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		profile := emu.Profile{RTT: 4 * ms, Queue: 500, Phases: []emu.Phase{{Rate: 27e6}}}
		c := newConvoy(t, profile, 64, func(rsu *agent.Config) { rsu.Multicast = nil })
		if _, err := c.rsu.Send(t.Context(), message(agent.All, content(20_000, 1))); err != nil {
			t.Fatal(err)
		}
		if dropped := c.link.Stats(emu.Roadside).Dropped; dropped > 0 {
			t.Errorf("the queue dropped %d packets", dropped)
		}
	})
}

func TestPeerStatusKnowsTheCurrentRSU(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRoad(t)
		north, car := r.unit(1, fleet.RSU, "north"), r.unit(2, fleet.OBU, "car")
		if status, known := car.PeerStatus(agent.CurrentRSU); known {
			t.Errorf("with none in range, got %+v", status)
		}
		car.pass(north, time.Second)
		if status, known := car.PeerStatus(agent.CurrentRSU); !known || status.Name != "north" || !status.Connected {
			t.Errorf("got %+v", status)
		}
	})
}

func TestAVehicleThatFindsAUnitFullSaysSoAndDialsItSeldom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRoad(t)
		rsu := r.unit(1, fleet.RSU, "north", func(c *agent.Config) { c.Limits.Peers = 1 })
		first, late := r.unit(2, fleet.OBU, "first"), r.unit(3, fleet.OBU, "late")
		first.pass(rsu, time.Second)
		late.pass(rsu, 25*time.Second)
		if refused, warnings := rsu.Status().RefusedHandshakes, late.Status().Warnings; refused > 5 || !strings.Contains(strings.Join(warnings, ""), "limits.peers") {
			t.Errorf("it was refused %d times, and warns of %q", refused, warnings)
		}
	})
}
