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
	// Pair, if set, puts a second link beside that of Profile, and Use says what is done with the two.
	Pair *Pair
	Use  Use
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
	{Name: "mac-gaps", Size: 100e3, Deadline: 300 * ms},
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

// Interval is the time between hand-overs that suits a scheme which keeps up, on either link alone.
// The odd 7 ms keeps it out of step with a link's cycle and a trace's rows.
func (s Scenario) Interval() time.Duration {
	longest := 2 * s.Deadline
	for _, link := range s.links() {
		longest = max(longest, 3*(airtime(s.Size, rate(link))+link.RTT))
	}
	return longest.Round(10*ms) + 7*ms
}

func airtime(bytes int, rate int64) time.Duration {
	return 8 * time.Duration(bytes) * time.Second / time.Duration(rate)
}

// Rate is the first link's nominal rate in the objects' direction, in bit/s. For a cellular drive it is the mean.
func (s Scenario) Rate() int64 { return rate(s.Profile) }

func rate(p emu.Profile) int64 {
	if drive := p.Schedules[emu.Vehicle]; len(drive) > 0 {
		return meanRate(drive)
	}
	return p.Phases[0].Rate
}

func meanRate(drive []time.Duration) int64 {
	const bitsEach = 1500 * 8
	return int64(math.Ceil(float64(len(drive)) * bitsEach / drive[len(drive)-1].Seconds()))
}

// WholeCycles returns a count of messages near count that samples all parts of
// the link's cycle equally, if it has one. Of two cycles it takes the longer.
func (s Scenario) WholeCycles(count int, interval time.Duration) int {
	var each float64
	for _, link := range s.links() {
		each = max(each, float64(link.Cycle())/float64(interval))
	}
	if each < 1 {
		return count
	}
	return int(math.Round(max(math.Round(float64(count)/each), 1) * each))
}
