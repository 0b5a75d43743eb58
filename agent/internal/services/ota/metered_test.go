package ota

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/radio/emu"
)

// twoRadios starts a roadside unit with an update, and a vehicle that also reaches it by a metered link.
func twoRadios(t *testing.T, u packed, metered agent.Metered) (r *road, obu *node, paid func() int64) {
	r = newRoad(t, 1)
	cellular := must(emu.New(emu.Profile{RTT: 60 * time.Millisecond, Phases: []emu.Phase{{Rate: 10e6}}}))
	t.Cleanup(func() { _ = cellular.Close() })
	roadside := emu.Join(emu.Roadside, r.link, cellular)
	rsu := &node{road: r, config: Config{Dir: r.folder()}, seed: 100, adjust: func(_ *Service, c *agent.Config) { c.Conn = roadside }}
	rsu.start().publish(u)
	r.rsus = []agent.Peer{{Name: "rsu", Key: public(100), Address: roadside.Addr(0).String(), Paths: []agent.Path{{Address: roadside.Addr(1).String(), Metered: true}}}}
	obu = r.vehicle(0)
	obu.adjust = func(_ *Service, c *agent.Config) {
		c.Conn, c.Metered = emu.Join(emu.Vehicle, r.link, cellular), metered
	}
	return r, obu, func() int64 { return cellular.Stats(emu.Vehicle).Bytes + cellular.Stats(emu.Roadside).Bytes }
}

// handshakeAndKeepAlives bounds what a metered path costs in two minutes without objects.
const handshakeAndKeepAlives = 30_000

func TestAnUpdateWaitsForTheFreePath(t *testing.T) {
	u := pack(t, maker, 7, content(3<<20, 1))
	// The gaps are shorter than a piece's lease, longer than that, and longer than a connection lasts.
	for _, gap := range []time.Duration{3 * time.Second, 15 * time.Second, 2 * time.Minute} {
		synctest.Test(t, func(t *testing.T) {
			r, obu, paid := twoRadios(t, u, agent.Metered{})
			obu.start().holds(1 << 20)
			r.link.SetOutage(true)
			time.Sleep(time.Second)
			held := obu.Status().BytesDone
			time.Sleep(gap - time.Second)
			if peer, _ := obu.agent.PeerStatus("rsu"); !peer.Connected || obu.Status().BytesDone != held {
				t.Errorf("in a gap of %v it went from %d bytes to %d, with %+v", gap, held, obu.Status().BytesDone, peer)
			}
			if gap > 10*time.Second && obu.Status().Held != "metered" {
				t.Errorf("after %v it does not say why it waits: %+v", gap, obu.Status())
			}
			r.link.SetOutage(false)
			back := time.Now()
			obu.holds(held + 1)
			resumed := time.Since(back)
			if obu.stages(u); resumed > 2*time.Second || obu.Status().Held != "" || paid() > handshakeAndKeepAlives {
				t.Errorf("after a gap of %v it resumed in %v, and the metered path carried %d bytes", gap, resumed, paid())
			}
		})
	}
}

func TestAnUpdateBeginsOnlyWithAFreePath(t *testing.T) {
	u := pack(t, maker, 7, content(1<<20, 1))
	synctest.Test(t, func(t *testing.T) {
		r, obu, paid := twoRadios(t, u, agent.Metered{})
		r.link.SetOutage(true)
		obu.start()
		time.Sleep(time.Minute)
		r.link.SetOutage(false)
		back := time.Now()
		if obu.stages(u); time.Since(back) > 4*time.Second || paid() > handshakeAndKeepAlives {
			t.Errorf("it took %v, and the metered path carried %d bytes", time.Since(back), paid())
		}
	})
}

func TestWithBulkAnUpdateUsesTheMeteredPathOnlyInTheGap(t *testing.T) {
	u := pack(t, maker, 7, content(6<<20, 1))
	synctest.Test(t, func(t *testing.T) {
		r, obu, paid := twoRadios(t, u, agent.Metered{Bulk: true})
		obu.start().holds(1 << 20)
		before := paid()
		r.link.SetOutage(true)
		cut := time.Now()
		obu.holds(3 << 20)
		took := time.Since(cut)
		r.link.SetOutage(false)
		time.Sleep(time.Second)
		during, left := paid(), 6<<20-obu.Status().BytesDone
		if obu.stages(u); before > handshakeAndKeepAlives || took > 6*time.Second || during < 1<<20 || left < 1<<20 || paid()-during > handshakeAndKeepAlives {
			t.Errorf("the metered path had carried %d bytes before the gap, %d after its %v, and %d once the last %d had come", before, during, took, paid(), left)
		}
	})
}
