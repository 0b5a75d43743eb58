package link

import (
	"time"

	"github.com/bcdir/bcdir/internal/variant"
)

const (
	// largeDatagram is the size from which a datagram is data, whose acknowledgement can wait.
	largeDatagram = 600
	// busyGap is the gap between this end's packets below which the peer's small ones need no prompt acknowledgement.
	busyGap = 2 * time.Millisecond
	// longestRide is how long an acknowledgement may expect to wait for a datagram to go with.
	longestRide = 12 * time.Millisecond
	// dataMemory is how long after data has come its sender may be probing for a lost tail.
	dataMemory = 100 * time.Millisecond
	// rideRoom is the most that may be queued for an acknowledgement to fit beside it.
	rideRoom = 1350
)

// acker decides when packets are acknowledged. On a radio even the smallest frame takes a third
// of a full one's airtime. So data is acknowledged only every so often, and where small objects and
// their Results go back and forth, an acknowledgement waits to share a packet with the next of them.
type acker struct {
	ackEvery, unacked int
	// owed says that a small datagram came at owedAt, and none has gone since. held says that no ACK has gone for it either.
	owed, held     bool
	owedAt, dataAt time.Duration
	rides          int // how many times in a row one has followed within longestRide
}

// acknowledge takes a packet that has datagrams, as it is received. small says that one of them is small.
func (f *flow) acknowledge(now time.Duration, small bool) {
	if !small {
		if f.dataAt = now; f.ackEvery > 2 {
			f.unacked++
			f.hook.ack(f.unacked >= f.ackEvery)
		}
		return
	}
	if f.held = true; !f.owed {
		f.owed, f.owedAt = true, now
	} else if now-f.owedAt > longestRide {
		f.rides = 0
	}
	rides := f.rides >= 2 && (f.dataAt == 0 || now-f.dataAt > dataMemory) && f.controller == Radio
	f.hook.ack(!rides && (f.awaited == 0 || now-f.lastSent > busyGap))
}

// offerRide runs just before quic-go makes a packet. It would add an acknowledgement to stream data, but not to datagrams.
func (f *flow) offerRide(now time.Duration) {
	if !f.owed || f.queued.len() == 0 || f.hook == nil || f.variant.Has(variant.NoSharedAcks) {
		return
	}
	if f.rides++; now-f.owedAt > longestRide || f.queuedBytes > rideRoom {
		f.rides = 0
	}
	if f.owed = false; f.held && f.queuedBytes <= rideRoom {
		*f.hook.ackQueued = true
	}
}
