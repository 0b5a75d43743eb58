// Package bbr holds the congestion controllers. They do no I/O and read no
// clock: every time is an argument, counted from any fixed moment.
package bbr

import (
	"math"
	"time"
)

// Never is the time of something that only an acknowledgement can bring about.
const Never = time.Duration(math.MaxInt64)

// Packet is what the caller remembers of a packet until it knows its fate.
type Packet struct {
	Sent time.Duration
	Size int // bytes on the link, IP and UDP headers included

	afterGap bool // the sender left the link unused just before it
	deliveryStamp
}

// Controller decides when packets may go. It hears of every packet, repair and
// control included (RFC 9265), and of their fates in the order they were sent.
type Controller interface {
	// NextSend is the earliest time for the next packet, or Never.
	NextSend() time.Duration
	// Sent records a packet. It may mark p for its own later use.
	Sent(p *Packet)
	// Acked records an arrival. rtt is zero unless p is the newest packet in its
	// acknowledgement, and leaves out the receiver's delay in sending that.
	Acked(now time.Duration, p *Packet, rtt time.Duration)
	// Lost records a loss.
	Lost(now time.Duration, p *Packet)
}

// airtime is how long bytes take at rate, in bytes a second.
func airtime(bytes int, rate float64) time.Duration {
	return time.Duration(float64(bytes) / rate * float64(time.Second))
}
