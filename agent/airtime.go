package agent

import (
	"cmp"
	"sync"
	"time"
)

// Airtime limits the share of time for which the node transmits, counting every
// packet at Config.Rate.
type Airtime struct {
	// Duty is a fixed share, above 0 and at most 1. Zero is no limit.
	Duty float64
	// Adaptive follows the channel's load by the adaptive rule of ETSI TS 102 687,
	// which allows at most 3%. While Config.Radio knows no load, Duty applies, or
	// without one that 3%.
	Adaptive bool
}

// The parameters of ETSI TS 102 687, section 5.4.
const (
	etsiPeriod               = 200 * time.Millisecond
	etsiAlpha, etsiBeta      = 0.016, 0.0012
	etsiTarget               = 0.68
	etsiLeast, etsiMost      = 0.0006, 0.03
	etsiMostUp, etsiMostDown = 0.0005, -0.00025
)

// dutyCycle combines the node's limits into the one in force.
type dutyCycle struct {
	mu              sync.Mutex
	rule, throttled float64 // zero for none
}

func (d *dutyCycle) inForce() float64 {
	return min(cmp.Or(d.rule, d.throttled), cmp.Or(d.throttled, d.rule))
}

func (a *Agent) dutyInForce() float64 {
	a.duty.mu.Lock()
	defer a.duty.mu.Unlock()
	return a.duty.inForce()
}

func (a *Agent) setDuty(limit *float64, duty float64) {
	a.duty.mu.Lock()
	defer a.duty.mu.Unlock()
	*limit = duty
	a.endpoint.LimitAirtime(a.duty.inForce())
	a.limited.Store(a.duty.inForce() > 0)
}

// Throttle caps the node's share of airtime on top of Config.Airtime, as when the
// board is hot. A duty outside 0 to 1, or zero, lifts the cap.
func (a *Agent) Throttle(duty float64) {
	if duty > 0 && duty < 1 {
		a.setDuty(&a.duty.throttled, max(duty, etsiLeast))
	} else {
		a.setDuty(&a.duty.throttled, 0)
	}
}

func (a *Agent) adaptAirtime() {
	duty, load := etsiMost, 0.0
	for {
		allowed := cmp.Or(a.config.Airtime.Duty, etsiMost)
		if r := a.read(nil); r.HasLoad {
			load = (load + r.Load) / 2
			step := min(max(etsiBeta*(etsiTarget-load), etsiMostDown), etsiMostUp)
			duty = min(max((1-etsiAlpha)*duty+step, etsiLeast), etsiMost)
			allowed = min(allowed, duty)
		}
		a.setDuty(&a.duty.rule, allowed)
		if pause(a.ctx, etsiPeriod) != nil {
			return
		}
	}
}
