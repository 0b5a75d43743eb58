// Package experiment runs contenders on an emulated link in virtual time, and
// judges them by what arrived.
package experiment

import (
	"math"
	"slices"
	"time"

	"github.com/bcdir/bcdir/radio/emu"
)

// Scenario is a link, and the objects that must cross it.
type Scenario struct {
	Name     string
	Profile  emu.Profile
	Size     int
	Deadline time.Duration
	// RenoFlows is how many endless QUIC Reno flows share the link, in the objects' direction.
	RenoFlows int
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

// realistic are the scenarios that run only when they are named.
var realistic = []Scenario{
	{Name: "tour", Size: 100e3, Deadline: 220 * ms},
	{Name: "fading", Size: 100e3, Deadline: 220 * ms},
	{Name: "mac", Size: 100e3, Deadline: 150 * ms},
	{Name: "mac-slow", Size: 100e3, Deadline: 350 * ms},
	{Name: "mac-no-retry", Size: 100e3, Deadline: 150 * ms},
	{Name: "mac-pass", Size: 100e3, Deadline: 300 * ms},
	{Name: "lte", Size: 100e3, Deadline: 300 * ms},
	{Name: "jitter", Size: 100e3, Deadline: 200 * ms},
	{Name: "bunched", Size: 100e3, Deadline: 150 * ms},
	{Name: "reordered", Size: 100e3, Deadline: 150 * ms},
	{Name: "unequal", Size: 100e3, Deadline: 100 * ms},
	{Name: "fast", Size: 1e6, Deadline: 300 * ms},
}

// Names lists the standard scenarios.
func Names() []string { return namesOf(standard) }

// AllNames lists every scenario that has a name.
func AllNames() []string { return namesOf(slices.Concat(standard, realistic)) }

func namesOf(scenarios []Scenario) (names []string) {
	for _, s := range scenarios {
		names = append(names, s.Name)
	}
	return names
}

// Named returns one of AllNames.
func Named(name string) (s Scenario, err error) {
	for _, s = range slices.Concat(standard, realistic) {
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
	airtime := time.Duration(8*s.Size) * time.Second / time.Duration(s.Rate())
	return max(2*s.Deadline, 3*(airtime+s.Profile.RTT)).Round(10*ms) + 7*ms
}

// Rate is the link's nominal rate in the objects' direction, in bit/s. For a cellular drive it is the mean.
func (s Scenario) Rate() int64 {
	if drive := s.Profile.Schedules[emu.Vehicle]; len(drive) > 0 {
		return meanRate(drive)
	}
	return s.Profile.Phases[0].Rate
}

func meanRate(drive []time.Duration) int64 {
	const bitsEach = 1500 * 8
	return int64(math.Ceil(float64(len(drive)) * bitsEach / drive[len(drive)-1].Seconds()))
}

// cycle is how long the link takes to repeat its cellular drive or else its
// phases. It is zero if the link has one phase for ever.
func (s Scenario) cycle() (total time.Duration) {
	if drive := s.Profile.Schedules[emu.Vehicle]; len(drive) > 0 {
		return drive[len(drive)-1]
	}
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
