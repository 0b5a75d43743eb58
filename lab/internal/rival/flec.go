package rival

import "slices"

// FlEC is the scheme of Michel et al. for messages with deadlines. Repair covers
// a sliding window: from the first symbol that the receiver may lack to the last sent.
type FlEC struct {
	// Gain multiplies the proactive repair. The published scheme has 1.
	Gain float64
}

func (f FlEC) plan(m *message) plan { return &flecPlan{message: m, gain: f.Gain} }

type flecPlan struct {
	*message
	gain          float64
	sent, decided int // source symbols sent, and those of them whose fate is known
	repairsFlying int
	protected     bool
	proactive     int // repairs still to send ahead of any loss
}

func (p *flecPlan) next(v view) (s symbol, recovery, ok bool) {
	first := slices.Index(p.mirror.known, false)
	if p.sent == p.count() && v.last && !p.protected {
		p.protected = true
		p.proactive = int(p.gain * proactiveRepair(p.sent-first, p.sent-p.decided, v.channel))
	}
	missing := p.decided - p.mirror.rank()
	switch recovery = missing > p.repairsFlying; {
	case recovery:
	case p.sent < p.count():
		p.sent++
		return symbol{index: p.sent - 1}, false, true
	case p.proactive > 0:
		p.proactive--
	default:
		return s, false, false
	}
	p.repairsFlying++
	return p.repair(first, p.sent), recovery, true
}

func (p *flecPlan) settled(s symbol) {
	if s.repair {
		p.repairsFlying--
	} else {
		p.decided++
	}
}

// proactiveRepair is 1 + min(window, max(1, 1/β, loss rate × unprotected symbols)).
func proactiveRepair(window, unprotected int, c *channel) float64 {
	return 1 + min(float64(window), max(1, c.burst, c.loss*float64(unprotected)))
}
