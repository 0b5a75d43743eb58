package emu

import "time"

// SeedBeside returns the seed of a link that runs beside one with this seed.
func SeedBeside(seed uint64) uint64 { return seed ^ 1<<62 }

// Beside returns p as a link whose losses have nothing to do with those of first.
// Its seed follows from that link's. Phases and drives do not depend on the seed, so
// if both links have the same cycle, p also begins at a random point of it.
func (p Profile) Beside(first Profile) Profile {
	p.Seed = SeedBeside(first.Seed)
	if cycle := p.Cycle(); cycle > 0 && cycle == first.Cycle() {
		p.Offset = (cycle/8 + time.Duration(mix(p.Seed)%uint64(cycle-cycle/4))).Truncate(time.Millisecond)
	}
	return p
}

// Cycle is how long the link takes to repeat the vehicle's cellular drive, or else
// its phases. It is zero if the link has one phase for ever.
func (p Profile) Cycle() (total time.Duration) {
	if drive := p.Schedules[Vehicle]; len(drive) > 0 {
		return drive[len(drive)-1]
	}
	for _, phase := range p.Phases {
		total += phase.Duration
	}
	return total
}
