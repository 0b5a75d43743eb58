package link

import (
	"sync/atomic"
	"time"

	"github.com/bcdir/bcdir/internal/variant"
)

const (
	probeType = 0
	// probeSize makes a packet large enough to draw a stateless reset from a
	// peer that has restarted (RFC 9000, section 10.3).
	probeSize = 24

	// An idle connection is probed by its dialler, and failing that by the other end half as long again after.
	diallerKeepAlive = 2 * time.Second
	// meteredKeepAlive is within the 30 s for which some carriers' NAT keeps an idle mapping.
	meteredKeepAlive = 15 * time.Second

	minProbeGap = 25 * time.Millisecond
	maxProbeGap = 200 * time.Millisecond

	// In a crowd, QUIC's probe timeout is longer by crowdDelay, and that is also the least gap between probes.
	crowdDelay, crowdMemory = 200 * time.Millisecond, 10 * time.Second
)

// prober finds the end of an outage. QUIC's own probe timeout doubles, so after
// two seconds of silence it would take seconds more to notice the link's return.
// These probes are tiny, and at most maxProbeGap apart while no other connection is stalled.
// The radio retries each that goes unanswered, which holds 802.11p for about 20 ms. So the stalled
// connections of an endpoint share one rate, or vehicles that have driven off would starve the rest.
type prober struct {
	timer       *time.Timer
	timerAt     time.Duration
	keepAlive   time.Duration
	idleTimeout time.Duration // the lesser of the two ends'
	dialled     bool

	lastHeard, lastAck, lastSent, lastProbe time.Duration
	// unanswered says that a packet has been sent since the last acknowledgement, first
	// at askedAt. To hear the peer is not enough: the path may have failed one way.
	unanswered bool
	askedAt    time.Duration
	// awaited counts the packets with data whose fate is open. Only they are worth
	// probing for: on a crowded channel, probes for lost control would feed the crowding.
	awaited int
	// waitingSince is when the wait for their acknowledgement began.
	waitingSince time.Duration
	// crowdedUntil is zero unless the probe timeout has been lengthened.
	crowdedUntil time.Duration
	// background says that nothing on the connection has a deadline.
	background bool
	// stalls counts the endpoint's stalled connections, and counted says that this is one.
	stalls  *atomic.Int32
	counted bool
}

func (f *flow) startProbing(now time.Duration, dialled, metered bool) {
	f.keepAlive, f.dialled = diallerKeepAlive, dialled
	if metered {
		f.keepAlive = max(min(meteredKeepAlive, f.idleTimeout/2), diallerKeepAlive)
	}
	if !dialled {
		f.keepAlive += f.keepAlive / 2
	}
	f.lastHeard, f.lastAck = now, now
	if f.timerAt = f.nextProbe(now); !f.closed {
		f.timer = time.AfterFunc(f.timerAt-now, func() { f.locked(f.probeTimerFired) })
	}
}

func (f *flow) countStall(stalled bool) {
	if stalled && !f.counted {
		f.stalls.Add(1)
	} else if !stalled && f.counted {
		f.stalls.Add(-1)
	}
	f.counted = stalled
}

// noteHeard ends a stalled connection's wait for its share of the probes, since the peer may be back.
func (f *flow) noteHeard(now time.Duration) {
	if f.lastHeard = now; f.counted {
		f.countStall(false)
		f.armProbe(now)
	}
}

func (f *flow) stopProbing() {
	f.countStall(false)
	if f.timer != nil {
		f.timer.Stop()
	}
}

func (f *flow) noteSent(now time.Duration, data bool) {
	if !f.unanswered {
		f.unanswered, f.askedAt = true, now
	}
	if f.lastSent = now; !data {
		return
	}
	if f.awaited++; f.awaited == 1 {
		f.waitingSince = now
	}
	f.armProbe(now)
}

func (f *flow) noteAck(now time.Duration) {
	f.waitingSince = now
	if f.packets.len() > 0 {
		f.waitingSince = max(f.packets.all()[0].Sent, now-f.radio.Estimate(now).RTT)
	}
	f.armProbe(now)
}

func (f *flow) silence(now time.Duration) time.Duration {
	if !f.unanswered {
		return 0
	}
	return now - f.askedAt
}

// waited is for how long the oldest packet that matters has gone unanswered.
func (f *flow) waited(now time.Duration) time.Duration {
	if f.awaited == 0 {
		return f.silence(now)
	}
	return max(f.silence(now), now-f.waitingSince)
}

// stalled reports whether so many probes went unanswered that data would be wasted.
func (f *flow) stalled(now time.Duration) bool {
	return f.awaited > 0 && now-f.waitingSince > 2*f.radio.Estimate(now).RTT+6*minProbeGap
}

func (f *flow) nextProbe(now time.Duration) time.Duration {
	if f.awaited == 0 || f.inCharge() == nil || f.variant.Has(variant.NoOutageProbes) {
		// Under a low airtime limit, keep-alives would otherwise leave nothing for data.
		keepAlive := max(f.keepAlive, min(10*f.airtime.interval(f.remote(), probeSize), f.idleTimeout/3))
		if f.dialled { // it alone can mend a path that has failed one way
			last := max(f.lastAck, f.lastProbe)
			if f.mtu.unproven { // quic-go searches for the MTU only as packets go, so a new path sends more
				return last + min(keepAlive, max(last/3, maxProbeGap))
			}
			return last + keepAlive
		}
		return max(f.lastHeard, f.lastProbe) + keepAlive
	}
	overdue := f.waitingSince + f.radio.Estimate(now).RTT + 30*time.Millisecond
	last := max(f.lastSent, f.lastProbe)
	// In a crowd a late answer is most often a queue, and a probe with its answer would lengthen that. Only a deadline is worth one.
	if f.crowdedUntil > 0 && (f.background || f.lastProbe >= f.waitingSince) {
		return max(overdue, last+max(crowdDelay, last-f.waitingSince))
	}
	if n := f.stalls.Load(); f.counted && n > 1 {
		return max(overdue, last+time.Duration(n)*maxProbeGap)
	}
	return max(overdue, last+min(max((last-f.waitingSince)/5, minProbeGap), maxProbeGap))
}

// crowd spaces probes out for a while. Where dozens of connections wait in one radio queue, each
// timeout adds packets to that queue, which makes more of them time out, and it never drains.
func (f *flow) crowd(now time.Duration) {
	if f.hook == nil {
		return
	} else if f.crowdedUntil == 0 {
		f.hook.ackDelay.Add(int64(crowdDelay))
	}
	f.crowdedUntil = now + crowdMemory
}

// armProbe moves the timer only forward in time: one that fires early re-arms itself.
func (f *flow) armProbe(now time.Duration) {
	if next := f.nextProbe(now); next < f.timerAt && !f.closed {
		f.timerAt = next
		f.timer.Reset(next - now)
	}
}

func (f *flow) probeTimerFired(now time.Duration) {
	if f.closed {
		return
	}
	if f.crowdedUntil > 0 && now > f.crowdedUntil {
		f.crowdedUntil = 0
		f.hook.ackDelay.Add(-int64(crowdDelay))
	}
	if f.nextProbe(now) <= now {
		f.probe(now)
		f.signal()
		f.countStall(f.stalled(now) && f.lastHeard < now-maxProbeGap)
	}
	f.timerAt = f.nextProbe(now)
	f.timer.Reset(f.timerAt - now)
}

func (f *flow) probe(now time.Duration) {
	if f.lastProbe = now; f.queued.len() == 0 {
		var probe [probeSize]byte
		_ = f.sendLocked(probe[:], 0) // fails only once the connection has ended
	}
}
