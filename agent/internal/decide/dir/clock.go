package dir

import (
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

// maxDrift is how fast two crystals may run apart: one part in this many.
const maxDrift = 5000

// Clock places a sender's times on the receiver's clock, with neither being set.
//
// A Header's arrival time less its Clock field is the clocks' offset plus that
// copy's transit. The quickest recent copy met no queue, and so took half the
// least round-trip time. The error is half the path's asymmetry, plus drift.
type Clock struct {
	known   bool
	gap, at time.Duration // of the quickest copy: arrival less Clock, and arrival
	rtt     time.Duration // the least round-trip time of that path
}

// Observe takes a Header as it arrives.
func (c *Clock) Observe(now time.Duration, h *wire.Header) {
	allowance := (now-c.at)/maxDrift + max(h.RTT-c.rtt, 0)/2
	if gap := now - h.Clock; !c.known || gap <= c.gap+allowance {
		rtt := h.RTT
		if c.known { // a longer round trip may be only a queue on the way back, unless this copy was slower too
			rtt = min(rtt, c.rtt+2*max(gap-c.gap, 0))
		}
		*c = Clock{known: true, gap: gap, at: now, rtt: rtt}
	}
	c.rtt = min(c.rtt, h.RTT)
}

// Origin is when, by the receiver's clock, h's object was handed to the sender.
func (c *Clock) Origin(h *wire.Header) time.Duration {
	return h.Clock - h.Age + c.gap - c.rtt/2
}

// observeClock keeps a Clock for each path, since their delays differ, and goes by the most exact.
func (r *Receiver) observeClock(now time.Duration, path int, h *wire.Header) {
	for len(r.clocks) <= path {
		r.clocks = append(r.clocks, Clock{})
	}
	r.clocks[path].Observe(now, h)
	r.clock = r.clocks[path]
	for _, c := range r.clocks {
		if c.known && c.doubt(now) < r.clock.doubt(now) {
			r.clock = c
		}
	}
}

// doubt bounds the error.
func (c *Clock) doubt(now time.Duration) time.Duration { return c.rtt/2 + (now-c.at)/maxDrift }

// Drop forgets a path.
func (r *Receiver) Drop(path int) {
	if path < len(r.clocks) {
		r.clocks[path] = Clock{}
	}
}
