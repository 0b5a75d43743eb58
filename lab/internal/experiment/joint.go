package experiment

import (
	"slices"
	"time"

	"github.com/bcdir/bcdir/radio/emu"
)

// scheduleJointly is schedule for two links. An object that finds them idle is sent
// as if it were alone. Otherwise their bytes form one pool, and it is taken if the
// bytes that can arrive by its deadline cover it and those before it.
//
// Any schedule obeys that rule for every run of objects, and taking each object that
// fits gets the most past the rule, so no sender does better. The best one can do
// worse only where the longer delay takes up most of the deadline, since the pool
// also has that link's bytes at moments when no object could wait for them.
func (i ideal) scheduleJointly(samples []Sample, deadline time.Duration) {
	var sent, arrived pool                                   // by a hand-over, and by its deadline
	var taken float64                                        // the bytes of the pool that are spoken for
	delays := slices.ContainsFunc(i.links, idealLink.delays) // which the pool does not know of
	for n := range samples {
		m := &samples[n]
		idle := sent.by(m.Start, taken) >= taken
		if idle {
			sent, arrived = i.pools(m.Start, deadline)
			taken = 0
		}
		needed := taken + float64(i.Size)
		if m.Possible = idle || arrived.by(m.Start+deadline, needed) >= needed; m.Possible && (idle || delays) {
			m.Possible = i.delivers(m.Start, deadline)
		}
		if m.Possible {
			taken = needed
		}
	}
}

// pools fills, from start, each link whose delay is within the deadline.
func (i ideal) pools(start, deadline time.Duration) (sent, arrived pool) {
	for _, link := range i.links {
		if link.RTT/2 < deadline {
			sent = append(sent, filling{pattern: link.pattern, start: start, end: start})
			arrived = append(arrived, filling{pattern: link.pattern, start: start, end: start, delay: link.RTT / 2})
		}
	}
	return sent, arrived
}

// pool is links that carry full packets back to back.
type pool []filling

// filling follows one link of a pool, packet by packet.
type filling struct {
	pattern    *emu.Pattern
	delay      time.Duration // from the air until a byte counts
	start, end time.Duration // of the present packet
	carries    float64       // its payload, or zero if it is lost
	before     float64       // the same, for all earlier packets
}

// by returns the bytes that count by t, which must not go back. It may stop counting at enough.
func (p pool) by(t time.Duration, enough float64) (bytes float64) {
	for n := range p {
		f := &p[n]
		for f.end <= t-f.delay && f.before < enough {
			var arrives bool
			f.start, f.before, f.carries = f.end, f.before+f.carries, 0
			if f.end, arrives = f.pattern.Transmit(emu.Vehicle, f.start, fullPacket); arrives {
				f.carries = fullPacket
			}
		}
		if bytes += f.before; f.carries > 0 {
			bytes += f.carries * min(float64(t-f.delay-f.start)/float64(f.end-f.start), 1)
		}
	}
	return bytes
}
