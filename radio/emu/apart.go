package emu

// AttachApart is [Link.Attach] for an endpoint that meets losses of its own, in
// both directions, instead of the link's. It shares the link's queue, rate, delay
// and air like any other. Its pattern follows from the link's seed and from how
// many endpoints were attached before it. A packet between two such endpoints
// meets the losses of both.
//
// With no phases, the pattern is drawn from the link's phases. Otherwise it takes
// Duration, Alpha, Beta, Loss and Outage from those given, which begin at the
// link's time zero and repeat. Profile.Cuts and [Link.SetOutage] apply on top.
func (l *Link) AttachApart(s Side, phases ...Phase) (*Conn, error) {
	source := l.pattern // its profile and ends never change, so they are shared with no lock
	if len(phases) > 0 {
		own := make([]Phase, len(phases))
		for i, p := range phases {
			own[i] = Phase{Duration: p.Duration, Rate: minRate, Alpha: p.Alpha, Beta: p.Beta, Loss: p.Loss, Outage: p.Outage}
		}
		var err error
		if source, err = NewPattern(Profile{Phases: own}); err != nil {
			return nil, err
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	c := l.add(s, 0)
	c.losses = source.reseeded(mix(mix(l.pattern.profile.Seed) + l.attached))
	return c, nil
}

// reseeded returns a pattern with the same phases and other draws.
func (pt *Pattern) reseeded(seed uint64) *Pattern {
	other := &Pattern{profile: Profile{Phases: pt.profile.Phases, Offset: pt.profile.Offset, Seed: seed}, ends: pt.ends}
	other.known = [2]chainState{other.firstState(Vehicle), other.firstState(Roadside)}
	return other
}

// lost reports whether a packet, whose start is set, is lost on its way to a
// receiver. The receiver is nil if no endpoint has the address. It needs Link.mu.
func (l *Link) lost(p *packet, receiver *Conn) bool {
	if l.outage {
		return true
	}
	apart := false
	for _, c := range [...]*Conn{p.from, receiver} {
		if c == nil || c.losses == nil {
			continue
		}
		if c.losses.lostOn(l.pattern, p.from.side, p.start) {
			return true
		}
		apart = true
	}
	return !apart && l.pattern.lost(p.from.side, p.start)
}
