package bbr

import "time"

const (
	// maxWaste is the most that may be sent for each byte that arrives.
	maxWaste = 2.5
	// goodputSpan is how many packets that is judged over.
	goodputSpan = 128
	// fadeRun is the longest run of losses that counts: a longer one is an outage.
	fadeRun = 16
)

// goodput is the circuit breaker for a bottleneck that drops without queueing,
// such as a policer. There the round-trip time gives no warning, and only
// lasting, heavy loss shows that the rate is too high.
type goodput struct {
	packets  int
	run      int
	arrived  int
	busy     time.Duration
	lastSent time.Duration
}

// add takes each packet's fate, and returns a limit on the rate when loss was heavy.
func (g *goodput) add(p *Packet, arrived bool) (limit float64, ok bool) {
	elapsed := p.Sent - g.lastSent
	g.lastSent = p.Sent
	if g.run++; arrived {
		g.run = 0
	}
	if p.afterGap || g.run > fadeRun || p.Size < fullPacket/2 {
		return 0, false
	}
	g.busy += min(elapsed, silenceAllowance)
	if arrived {
		g.arrived++
	}
	if g.packets++; g.packets < goodputSpan {
		return 0, false
	}
	heavy := float64(g.arrived)*maxWaste < goodputSpan && g.busy > 0
	if heavy {
		limit = maxWaste * float64(g.arrived*p.Size) / g.busy.Seconds() / probeGain
	}
	*g = goodput{run: g.run, lastSent: g.lastSent}
	return limit, heavy
}
