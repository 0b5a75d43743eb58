package bbr

import "time"

// A sample spans at least this much, so that timer noise does not rule it.
const (
	samplePackets  = 4
	slowSampleTime = 50 * time.Millisecond // enough however few packets it holds
	sampleTime     = 3 * time.Millisecond
)

// rateSample is a stretch of packets that left back to back and all arrived.
type rateSample struct {
	bytes    int
	packets  int
	sending  time.Duration // how long they took to leave
	arriving time.Duration // how long they took to arrive
	queue    time.Duration // the least queueing that they met
}

// sampler measures the bottleneck between acknowledgements. It uses only
// stretches without a loss. There the arrival rate is the bottleneck's, whether
// the losses around them came from the radio or from a full queue, so it never
// has to guess which.
type sampler struct {
	open    bool // nothing was lost, and no gap was left, since the anchor
	bytes   int  // since the anchor
	packets int

	anchorSent, anchorAcked, anchorQueue time.Duration

	sum rateSample
}

// interrupt ends the stretch, at a loss or a gap.
func (s *sampler) interrupt() { s.open = false }

// anchor opens a stretch at a packet that follows a gap, as if it had met no queue. On a
// rough link the wait for the first acknowledgement counts, or the bunch after it would flatter the rate.
func (s *sampler) anchor(p *Packet, floor time.Duration) {
	*s = sampler{open: true, anchorSent: p.Sent, anchorAcked: p.Sent + floor, anchorQueue: Never, sum: s.sum}
}

// acked takes each packet that arrived, and returns a sample when one is complete.
func (s *sampler) acked(p *Packet, rtt, queue time.Duration) (rateSample, bool) {
	s.bytes += p.Size
	s.packets++
	if rtt == 0 {
		return rateSample{}, false
	}
	if s.open {
		if s.sum.packets == 0 {
			s.sum.queue = queue
		}
		s.sum.bytes += s.bytes
		s.sum.packets += s.packets
		s.sum.sending += p.Sent - s.anchorSent
		s.sum.arriving += p.Sent + rtt - s.anchorAcked
		s.sum.queue = min(s.sum.queue, s.anchorQueue, queue)
	}
	*s = sampler{open: true, anchorSent: p.Sent, anchorAcked: p.Sent + rtt, anchorQueue: queue, sum: s.sum}
	sample := s.sum
	if sample.bytes < samplePackets*fullPacket*3/4 && sample.arriving < slowSampleTime || sample.arriving < sampleTime {
		return rateSample{}, false
	}
	s.sum = rateSample{}
	return sample, true
}
