// Package duty combines a node's limits on airtime into the one in force.
package duty

import (
	"cmp"
	"sync"
	"time"
)

// The parameters of ETSI TS 102 687, section 5.4.
const (
	// Period is how often Adapt is to be called.
	Period = 200 * time.Millisecond
	// Least is the lowest share that may be set.
	Least = 0.0006

	etsiMost                 = 0.03
	etsiAlpha, etsiBeta      = 0.016, 0.0012
	etsiTarget               = 0.68
	etsiMostUp, etsiMostDown = 0.0005, -0.00025
)

// Cycle is the share of time for which a node may transmit. Zero is no limit.
type Cycle struct {
	fixed float64
	apply func(float64)

	mu              sync.Mutex
	rule, throttled float64
	adaptive, load  float64 // ETSI's share, and its smoothed load
}

// New starts with the fixed share, and calls apply with each share that comes into force.
func New(fixed float64, apply func(float64)) *Cycle {
	apply(fixed)
	return &Cycle{fixed: fixed, apply: apply, rule: fixed, adaptive: etsiMost}
}

// InForce is the lowest of the limits.
func (c *Cycle) InForce() float64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.lowest()
}

func (c *Cycle) lowest() float64 {
	return min(cmp.Or(c.rule, c.throttled), cmp.Or(c.throttled, c.rule))
}

// Throttle sets a cap of its own. A share outside 0 to 1 lifts it.
func (c *Cycle) Throttle(share float64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.throttled = 0; share > 0 && share < 1 {
		c.throttled = max(share, Least)
	}
	c.apply(c.lowest())
}

// Adapt takes one step of ETSI's adaptive rule, with the channel's load if that is known.
func (c *Cycle) Adapt(load float64, known bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.rule = cmp.Or(c.fixed, etsiMost); known {
		c.load = (c.load + load) / 2
		step := min(max(etsiBeta*(etsiTarget-c.load), etsiMostDown), etsiMostUp)
		c.adaptive = min(max((1-etsiAlpha)*c.adaptive+step, Least), etsiMost)
		c.rule = min(c.rule, c.adaptive)
	}
	c.apply(c.lowest())
}
