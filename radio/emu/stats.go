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
	Lost        int64 // on the air
	Dropped     int64 // at the full queue
	Oversize    int64 // larger than the MTU
	Undelivered int64 // for no endpoint of the other side, or for a full buffer

	delays [delayBuckets]int64
}

// Sub returns the totals since an earlier call of [Link.Stats], which leaves
// out a warm-up.
func (s Stats) Sub(earlier Stats) Stats {
	s.Packets -= earlier.Packets
	s.Bytes -= earlier.Bytes
	s.Lost -= earlier.Lost
	s.Dropped -= earlier.Dropped
	s.Oversize -= earlier.Oversize
	s.Undelivered -= earlier.Undelivered
	for i := range s.delays {
		s.delays[i] -= earlier.delays[i]
	}
	return s
}

// QueueDelay returns a quantile (0.95 for p95) of the time from a packet's
// write to the start of its transmission, to within 2% or 1 µs. With no
// packets it returns zero.
func (s Stats) QueueDelay(quantile float64) time.Duration {
	queued := s.Packets - s.Dropped - s.Oversize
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
