package experiment

import (
	"sort"
	"time"

	"github.com/bcdir/bcdir/lab/internal/stats"
	"github.com/bcdir/bcdir/radio/emu"
)

// fullPacket is the UDP payload of a packet as large as the link's MTU.
const fullPacket = 1452

// ideal is the sender of the bound. It fills each link from the first instant,
// with a perfect code, and spends no byte of the UDP payload on headers.
type ideal struct {
	Size  int
	links []idealLink
	// An object that is alone goes in this many packets, all of this payload.
	packets, payload int
}

type idealLink struct {
	emu.Profile
	pattern *emu.Pattern
}

func (s Scenario) ideal() (ideal, error) {
	packets := (s.Size + fullPacket - 1) / fullPacket
	i := ideal{Size: s.Size, packets: packets, payload: (s.Size + packets - 1) / packets}
	for _, p := range used(s, s.links()) {
		pattern, err := emu.NewPattern(p)
		if err != nil {
			return i, err
		}
		i.links = append(i.links, idealLink{p, pattern})
	}
	return i, nil
}

// suffices reports whether the links together carry an object in span from start.
func (i ideal) suffices(start, span time.Duration) bool {
	arrived := 0
	for _, link := range i.links {
		arrived += link.pattern.Capacity(emu.Vehicle, start, start+span, i.payload)
	}
	return arrived >= i.packets
}

// delivers reports whether an object handed over at start arrives within limit, if it is alone.
func (i ideal) delivers(start, limit time.Duration) bool {
	// Most objects need far less than the limit, and Capacity's cost grows with it.
	for span := min(100*ms, limit); ; span = min(2*span, limit) {
		if enough := i.suffices(start, span); enough || span == limit {
			return enough
		}
	}
}

// schedule marks as Possible the most samples that can all be on time. They must
// be in order of hand-over.
//
// It takes each object that can still be on time after those already taken. That
// is optimal because the objects have one size and are due in the order they came:
// by induction, the nth that it takes ends no later than the nth of any other schedule.
func (i ideal) schedule(samples []Sample, deadline time.Duration) {
	if len(i.links) > 1 {
		i.scheduleJointly(samples, deadline)
		return
	}
	var last packet
	for n := range samples {
		m := &samples[n]
		next, onTime := i.sendAfter(last, m.Start, deadline)
		// Extra delay only rules out what would be late even alone, because a packet that
		// it makes too late for one object could have served the next.
		if m.Possible = onTime && (!i.links[0].delays() || i.delivers(m.Start, deadline)); m.Possible {
			last = next
		}
	}
}

// delays reports whether the link adds to a packet's delay after its transmission.
func (l idealLink) delays() bool {
	return l.Jitter > 0 || l.OrderedJitter > 0 || l.Bunch > 0 || l.Reorder > 0
}

// packet is one turn on the air.
type packet struct {
	start, end time.Duration
	payload    int
}

// sendAfter sends, on the only link, an object that is handed over at start, behind the packet last.
// It returns the object's own last packet, if that is on time without extra delay.
//
// An object that has to wait fills up last and goes on in full packets, since a
// real sender can also save the cost of a packet by putting several objects in it.
func (i ideal) sendAfter(last packet, start, deadline time.Duration) (p packet, onTime bool) {
	link := &i.links[0]
	p, left, full := last, i.Size, fullPacket
	if start >= last.end {
		p, left, full = packet{start: start}, i.packets*i.payload, i.payload
	}
	for next := p.payload == full; left > 0; next = true {
		if next {
			p = packet{start: p.end}
		}
		var arrives bool
		part := min(left, full-p.payload)
		p.payload += part
		if p.end, arrives = link.pattern.Transmit(emu.Vehicle, p.start, p.payload); p.end+link.RTT/2 > start+deadline {
			return p, false
		}
		if arrives {
			left -= part
		}
	}
	return p, true
}

// IdealDelay is the median delay of the sender of the bound, to the millisecond.
// It is at most a minute, and the same for every use of a pair.
func (s Scenario) IdealDelay() (time.Duration, error) {
	s.Use = Both
	sender, err := s.ideal()
	if err != nil {
		return 0, err
	}
	delays := make([]float64, 41)
	for i := range delays {
		start := time.Duration(i) * 1013 * ms
		delays[i] = float64(sort.Search(60_000, func(n int) bool { return sender.delivers(start, time.Duration(n)*ms) }))
	}
	return time.Duration(stats.Quantile(delays, 0.5).Value) * ms, nil
}

// Carries is the bytes a second that the sender of the bound gets across, averaged
// over whole cycles of each link. It ignores the seed, cuts and the use of a pair, so
// that a load means the same interval in every run.
func (s Scenario) Carries() (total float64, err error) {
	for _, p := range s.links() {
		p.Seed, p.Offset, p.RTT, p.Jitter, p.OrderedJitter, p.Bunch, p.Reorder = 0, 0, 0, 0, 0, 0, 0
		pattern, err := emu.NewPattern(p)
		if err != nil {
			return 0, err
		}
		span := 5 * time.Minute
		if cycle := p.Cycle(); cycle > 0 {
			span = span.Truncate(cycle) + cycle
		}
		total += float64(pattern.Capacity(emu.Vehicle, 0, span, fullPacket)) * fullPacket / span.Seconds()
	}
	return total, nil
}
