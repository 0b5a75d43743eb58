package agent_test

import (
	"context"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
	"github.com/bcdir/bcdir/agent/internal/peers/discovery"
	"github.com/bcdir/bcdir/radio/emu"
)

// sendFor gives up on a message after a time.
func sendFor(t *testing.T, from *agent.Agent, m agent.Message, patience time.Duration) error {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	_, err := from.Send(ctx, m)
	return err
}

func eachScheme(t *testing.T, test func(t *testing.T, scheme string)) {
	t.Parallel()
	for _, scheme := range []string{"bcdir", "paper", "stream"} {
		t.Run(scheme, func(t *testing.T) { synctest.Test(t, func(t *testing.T) { test(t, scheme) }) })
	}
}

func TestACapStopsAnObjectThatIsComingIn(t *testing.T) {
	eachScheme(t, func(t *testing.T, scheme string) {
		b := newBonded(t, flat(10e6, 20*ms), flat(20e6, 20*ms), secondIsMetered, func(obu, _ *agent.Config) {
			obu.Metered = agent.Metered{Bulk: true, Daily: 300_000}
		})
		b.links[0].SetOutage(true)
		time.Sleep(20 * time.Second)
		m := message("obu", content(3e6, 1))
		m.Scheme = scheme
		if err := sendFor(t, b.rsu, m, time.Minute); err == nil || b.bytes(1) > 500_000 {
			t.Errorf("%v bytes were metered: %v", b.bytes(1), err)
		}
	})
}

func TestAnObjectThatIsLateLeavesAMeteredPath(t *testing.T) {
	eachScheme(t, func(t *testing.T, scheme string) {
		b := newBonded(t, flat(10e6, 20*ms), flat(5e6, 50*ms), secondIsMetered)
		b.links[0].SetOutage(true)
		time.Sleep(time.Second)
		time.AfterFunc(time.Minute, func() { b.links[0].SetOutage(false) })
		m := message("rsu", content(3e6, 1))
		m.Scheme, m.Deadline, m.DeliverLate = scheme, 300*ms, true
		if cross(t, b.obu, b.rsu, m); b.bytes(1) > 500_000 {
			t.Errorf("%v bytes were metered", b.bytes(1))
		}
	})
}

func TestAPathIsMeteredIfEitherEndCallsItSo(t *testing.T) {
	eachScheme(t, func(t *testing.T, scheme string) {
		b := newBonded(t, flat(10e6, 20*ms), flat(5e6, 50*ms), secondIsMetered, func(obu, rsu *agent.Config) {
			rsu.Peers[0].Address = obu.Conn.(*emu.Host).Addr(1).String()
		})
		b.links[0].SetOutage(true)
		time.Sleep(5 * time.Second)
		for to, from := range map[string]*agent.Agent{"rsu": b.obu, "obu": b.rsu} {
			m := message(to, content(200_000, 1))
			m.Scheme = scheme
			if err := sendFor(t, from, m, 10*time.Second); err == nil || b.bytes(1) > 50_000 {
				t.Errorf("to %s, %v bytes were metered: %v", to, b.bytes(1), err)
			}
		}
	})
}

func TestBulkThatWaitsForAFreePathHoldsUpNoDeadline(t *testing.T) {
	eachScheme(t, func(t *testing.T, scheme string) {
		b := newBonded(t, flat(10e6, 20*ms), flat(5e6, 50*ms), secondIsMetered)
		time.Sleep(time.Second)
		b.links[0].SetOutage(true)
		bulk := message("rsu", content(200_000, 1))
		bulk.Scheme = scheme
		go func() { _, _ = b.obu.Send(t.Context(), bulk) }()
		for _, pause := range []time.Duration{5 * time.Second, time.Minute} {
			time.Sleep(pause)
			m := message("rsu", content(20_000, 1))
			m.Scheme, m.Deadline = scheme, time.Second
			if _, err := b.obu.Send(t.Context(), m); err != nil {
				t.Errorf("after %v: %v", pause, err)
			}
		}
	})
}

func TestAnObjectMovesToAPathThatCameAfterItBegan(t *testing.T) {
	eachScheme(t, func(t *testing.T, scheme string) {
		b := newBonded(t, flat(10e6, 20*ms), flat(5e6, 50*ms), secondIsMetered)
		b.links[1].SetOutage(true)
		time.Sleep(time.Second)
		time.AfterFunc(100*ms, func() {
			b.links[0].SetOutage(true)
			b.links[1].SetOutage(false)
		})
		m := message("rsu", content(500_000, 1))
		m.Scheme, m.Deadline = scheme, 6*time.Second
		cross(t, b.obu, b.rsu, m)
	})
}

func TestTheCurrentUnitStaysSoWhileItsMeteredPathAnswers(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		var radio *net.UDPAddr
		b := newBonded(t, flat(10e6, 4*ms), flat(5e6, 50*ms), secondIsMetered, func(obu, rsu *agent.Config) {
			obu.Enrolment, rsu.Enrolment = enrolment(fleetKey, 1, fleet.OBU, "obu"), enrolment(fleetKey, 2, fleet.RSU, "rsu")
			obu.Interface, obu.Peers[0].Paths, radio = "absent0", obu.Peers[0].Paths[1:], rsu.Conn.LocalAddr().(*net.UDPAddr)
		})
		announcement := discovery.Announcement{Fleet: discovery.IDOf(public(fleetKey)), Interval: discovery.Interval}.Append(nil)
		m := message(agent.CurrentRSU, content(20_000, 1))
		m.Deadline = 500 * ms
		for _, gap := range []time.Duration{0, 5 * time.Second, 2 * time.Minute} {
			b.links[0].SetOutage(false)
			for range time.Second / discovery.Interval {
				b.obu.Hear(radio.AddrPort(), announcement)
				time.Sleep(discovery.Interval)
			}
			if got := connected(b.obu); got != 2 {
				t.Errorf("in range, %d paths answer", got)
			}
			b.links[0].SetOutage(true)
			time.Sleep(gap)
			cross(t, b.obu, b.rsu, m)
			if s := b.obu.Status(); s.Fleet.CurrentRSU != "rsu" || !s.Peers[0].Connected || len(s.Peers) != 1 || gap > 0 && connected(b.obu) != 1 {
				t.Errorf("after %v: %+v, %+v", gap, s.Fleet, s.Peers)
			}
		}
	})
}
