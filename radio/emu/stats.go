package emu

import (
	"math"
	"math/bits"
	"time"
)

// Queueing delays are counted in microseconds, in buckets that keep the leading
// delayBits+1 bits, up to 2^32 µs (71 minutes).
const (
	delayBits    = 5
	delayBuckets = (32 - delayBits + 1) << delayBits
)

// Stats holds the totals for one direction.
type Stats struct {
	Packets     int64 // offered, whatever became of them
	Bytes       int64 // their UDP payload
	Multicast   int64 // the part of Bytes that was multicast
	Lost        int64 // on the air, after any retries; a multicast packet only if every receiver lost it
	Dropped     int64 // at the full queue
	Oversize    int64 // larger than the MTU
	Undelivered int64 // for no endpoint of the other side, or for a full buffer
	Marked      int64 // with ECN, as having met congestion

	// The rest is what an 802.11 driver tells, and is zero on a link with no [MAC].
	Retries int64         // attempts after a frame's first
	Airtime time.Duration // of all attempts, each with its preamble and the time for its acknowledgement
	Bitrate int64         // the PHY rate at present, in bit/s
	// Busy is the airtime of all stations, others included, out of the time Active.
	// Their ratio is the channel's load.
	Busy, Active time.Duration

	delays [delayBuckets]int64
}

// Sub returns the totals since an earlier call of [Link.Stats], which leaves
// out a warm-up.
func (s Stats) Sub(earlier Stats) Stats {
	s.Packets -= earlier.Packets
	s.Bytes -= earlier.Bytes
	s.Multicast -= earlier.Multicast
	s.Lost -= earlier.Lost
	s.Dropped -= earlier.Dropped
	s.Oversize -= earlier.Oversize
	s.Undelivered -= earlier.Undelivered
	s.Marked -= earlier.Marked
	s.Retries -= earlier.Retries
	s.Airtime -= earlier.Airtime
	s.Busy -= earlier.Busy
	s.Active -= earlier.Active
	for i := range s.delays {
		s.delays[i] -= earlier.delays[i]
	}
	return s
}

// QueueDelay returns a quantile (0.95 for p95) of the time from a packet's
// write to the start of its transmission, to within 2% or 1 µs. With no
// packets it returns zero.
func (s Stats) QueueDelay(quantile float64) time.Duration {
	var queued int64
	for _, count := range s.delays {
		queued += count
	}
	rank := max(int64(math.Ceil(min(quantile, 1)*float64(queued))), 1)
	for i := range s.delays {
		if rank -= s.delays[i]; rank <= 0 {
			return bucketMiddle(i)
		}
	}
	return 0
}

func delayBucket(d time.Duration) int {
	micros := uint32(min(d.Microseconds(), math.MaxUint32))
	shift := max(bits.Len32(micros)-delayBits-1, 0)
	return shift<<delayBits + int(micros>>shift)
}

func bucketMiddle(bucket int) time.Duration {
	shift := max(bucket>>delayBits-1, 0)
	lowest := int64(bucket-shift<<delayBits) << shift
	return time.Duration(lowest+int64(1)<<shift/2) * time.Microsecond
}
