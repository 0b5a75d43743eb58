// Package experiment runs contenders on an emulated link in virtual time, and
// judges them by what arrived.
package experiment

import (
	"fmt"
	"math"
	"time"

	"github.com/bcdir/bcdir/radio/emu"
)

// Scenario is a link, and the objects that must cross it.
type Scenario struct {
	Name     string
	Profile  emu.Profile
	Size     int
	Deadline time.Duration
}

const ms = time.Millisecond

var standard = []Scenario{
	{Name: "near", Size: 100e3, Deadline: 150 * ms},
	{Name: "far", Size: 100e3, Deadline: 200 * ms},
	{Name: "harsh", Size: 100e3, Deadline: 250 * ms},
	{Name: "clean", Size: 100e3, Deadline: 300 * ms},
	{Name: "bulk", Size: 1e6, Deadline: 2 * time.Second},
	{Name: "drive", Size: 100e3, Deadline: 300 * ms},
}

// Names lists the standard scenarios.
func Names() (names []string) {
	for _, s := range standard {
		names = append(names, s.Name)
	}
	return names
}

// Named returns a standard scenario.
func Named(name string) (s Scenario, err error) {
	for _, s = range standard {
		if s.Name == name {
			break
		}
	}
	s.Profile, err = emu.Named(name)
	return s, err
}

// Interval is the time between hand-overs that suits a scheme which keeps up.
// The odd 7 ms keeps it out of step with a link's cycle and a trace's rows.
func (s Scenario) Interval() time.Duration {
	airtime := time.Duration(8*s.Size) * time.Second / time.Duration(s.Profile.Phases[0].Rate)
	return max(2*s.Deadline, 3*(airtime+s.Profile.RTT)).Round(10*ms) + 7*ms
}

// cycle is how long the link takes to repeat its phases, or zero if it has one for ever.
func (s Scenario) cycle() (total time.Duration) {
	for _, p := range s.Profile.Phases {
		total += p.Duration
	}
	return total
}

// WholeCycles returns a count of messages near count that samples all parts of
// the link's cycle equally, if it has one.
func (s Scenario) WholeCycles(count int, interval time.Duration) int {
	each := float64(s.cycle()) / float64(interval)
	if each < 1 {
		return count
	}
	return int(math.Round(max(math.Round(float64(count)/each), 1) * each))
}

// Describe says what the scenario is, in a sentence.
func (s Scenario) Describe() string {
	first, loss := s.Profile.Phases[0], "no loss"
	var cycle, out time.Duration
	for _, p := range s.Profile.Phases {
		if cycle += p.Duration; p.Outage {
			out += p.Duration
		}
	}
	switch {
	case cycle > 0:
		loss = fmt.Sprintf("a cycle of %v in %d phases, out for %v", cycle.Round(ms), len(s.Profile.Phases), out.Round(ms))
	case first.Alpha > 0:
		loss = fmt.Sprintf("α %g, β %g (%.1f%% loss)", first.Alpha, first.Beta, 100*first.Alpha/(first.Alpha+first.Beta))
		if first.Loss > 0 {
			loss += fmt.Sprintf(" and %.3g%% independent loss", 100*first.Loss)
		}
	case first.Loss > 0:
		loss = fmt.Sprintf("%.3g%% independent loss", 100*first.Loss)
	}
	return fmt.Sprintf("%g Mbit/s, RTT %v, %s; %g KB within %v.", float64(first.Rate)/1e6, s.Profile.RTT, loss, float64(s.Size)/1e3, s.Deadline)
}
