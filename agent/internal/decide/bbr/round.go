package bbr

import "time"

// A round holds this many packets or lasts this long, so that its loss means something.
const (
	roundPackets = 8
	roundTime    = 100 * time.Millisecond
)

// round tallies one cycle of feedback: it ends when a packet sent after its
// beginning is acknowledged.
type round struct {
	began         time.Duration
	leastQueue    time.Duration
	packets, lost int
	bytes         int  // that arrived
	marked        bool // by ECN, at least one of them
	broken        bool // the sender paused in it
}

func (r *round) add(p *Packet, arrived bool) {
	r.packets++
	r.broken = r.broken || p.afterGap
	if arrived {
		r.bytes += p.Size
	} else {
		r.lost++
	}
}

func (r *round) over(p *Packet) bool {
	return p.Sent >= r.began && (r.packets >= roundPackets || p.Sent-r.began > roundTime)
}

// goodput is the rate at which its packets arrived.
func (r *round) goodput(now time.Duration) float64 {
	return float64(r.bytes) / max(now-r.began, time.Microsecond).Seconds()
}
