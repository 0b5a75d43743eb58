package airtime

import (
	"net/netip"
	"testing"
	"time"

	"github.com/bcdir/bcdir/radio"
)

const (
	duty = 0.03
	// frameAir is one attempt at a full frame, at 12 Mbit/s.
	frameAir = 1161 * time.Microsecond
)

var peer = netip.MustParseAddrPort("[fe80::2]:4433")

// node sends full frames to a peer that always answers, as fast as its account allows.
type node struct {
	*Account
	now time.Duration
	// air is what the radio has really used, and counter what its driver makes of that.
	air     time.Duration
	counter func(air time.Duration) time.Duration
	reading radio.Reading
}

func newNode() *node {
	n := &node{counter: func(air time.Duration) time.Duration { return air }}
	n.Account = New(12e6, func(netip.AddrPort) radio.Reading { return n.reading })
	n.SetDuty(0, duty)
	return n
}

// run returns the node's own share of the limit. Other programs take a share of the time beside it.
func (n *node) run(d time.Duration, others float64) float64 {
	var own time.Duration
	for end := n.now + d; n.now < end; n.now += time.Millisecond {
		if n.now%driverPoll == 0 {
			n.reading = radio.Reading{Airtime: n.counter(n.air), HasAirtime: true}
		}
		if n.now%AuditEvery == 0 {
			n.Audit(n.now)
		}
		n.Heard(n.now, peer, true)
		if n.air += time.Duration(others * float64(time.Millisecond)); n.Wait(n.now) == 0 && n.Admit(n.now, peer, fullPacket) {
			n.air, own = n.air+frameAir, own+frameAir
		}
	}
	return float64(own) / float64(d) / duty
}

func TestOtherProgramsAirCountsButLeavesNoLastingDebt(t *testing.T) {
	n := newNode()
	for _, step := range []struct{ others, least, most float64 }{{0, 0.8, 0.9}, {duty / 2, 0.3, 0.45}, {10 * duty, 0, 0.03}, {0, 0.35, 0.5}, {0, 0.8, 0.9}} {
		if got := n.run(20*time.Second, step.others); got < step.least || got > step.most {
			t.Errorf("beside others with %g of the time, the node used %.2f of the limit", step.others, got)
		}
	}
}

func TestACounterThatStandsStillOrStartsAgainLiftsNoLimit(t *testing.T) {
	for name, counter := range map[string]func(time.Duration) time.Duration{
		"stands still": func(time.Duration) time.Duration { return 0 },
		"starts again": func(air time.Duration) time.Duration { return air % (50 * time.Millisecond) },
	} {
		n := newNode()
		n.run(10*time.Second, 0)
		n.counter = counter
		if got := n.run(20*time.Second, 0); got > 1 || got < 0.5 || name == "stands still" && n.Measured() {
			t.Errorf("with a counter that %s, the node used %.2f of the limit; measured is %v", name, got, n.Measured())
		}
	}
}

func TestALowerLimitStretchesTheDebt(t *testing.T) {
	n := newNode()
	n.Heard(0, peer, true)
	n.Admit(0, peer, fullPacket)
	before := n.paid
	if n.SetDuty(0, duty/10); before <= 0 || n.paid < 9*before {
		t.Errorf("the debt went from %v to %v", before, n.paid)
	}
}

func TestControlToAStationThatHasStoppedAnsweringIsCutShort(t *testing.T) {
	n := newNode()
	n.run(time.Second, 0)
	burst := func() (admitted int) {
		n.now += time.Second
		n.Heard(n.now, peer, true)
		for range 30 {
			if n.Asked(n.now, peer, 100*time.Millisecond); n.Admit(n.now, peer, 44) {
				admitted++
			}
		}
		return admitted
	}
	if first, afterAnswer := burst(), burst(); first != 5 || afterAnswer != 5 {
		t.Errorf("%d small packets went, and %d after an answer; want 5 of each", first, afterAnswer)
	}
	if !n.Admit(n.now, peer, fullPacket) {
		t.Error("data was dropped")
	}
	n.now += time.Second
	n.Heard(n.now, peer, true)
	n.Asked(n.now, peer, 100*time.Millisecond)
	for i := range 10 {
		if !n.Admit(n.now, peer, 30) {
			t.Fatalf("acknowledgement %d was dropped, though it awaits no answer", i)
		}
	}
}

func TestTheTablesAreBounded(t *testing.T) {
	n := newNode()
	n.SetDuty(0, 1)
	for port := range uint16(2 * maxFrames) {
		n.now += 10 * time.Millisecond
		to := netip.AddrPortFrom(peer.Addr(), port)
		n.Heard(n.now, to, true)
		n.Admit(n.now, to, 1)
	}
	if len(n.stations) != maxStations || len(n.frames) > maxFrames || len(n.frames) < maxFrames/2 {
		t.Errorf("%d stations and %d frames", len(n.stations), len(n.frames))
	}
	if n.Audit(n.now + 2*stationMemory); len(n.stations)+len(n.frames) > 0 {
		t.Errorf("%d stations and %d frames are left", len(n.stations), len(n.frames))
	}
}

func TestStrangersCannotTakeAPeersPlace(t *testing.T) {
	n := newNode()
	for port := range uint16(maxStations) {
		n.Admit(0, netip.AddrPortFrom(netip.IPv6Loopback(), port), 40)
	}
	if got := n.run(20*time.Second, 0); got < 0.8 {
		t.Errorf("the peer got %.2f of the limit", got)
	}
}

func TestAnImpossibleBitrateDoesNotLowerThePrice(t *testing.T) {
	n := newNode()
	n.run(5*time.Second, 0)
	n.reading.Bitrate = 12
	if s := n.station(n.now+AuditEvery, peer); s.attempt(fullPacket, s.bitrate) > s.worst(fullPacket) {
		t.Errorf("one attempt is reckoned at %v", s.attempt(fullPacket, s.bitrate))
	}
}
