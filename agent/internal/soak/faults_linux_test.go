package soak

import (
	"math/rand/v2"
	"time"
)

// fault is something that befalls a unit. It returns once the unit is well again.
type fault struct {
	name   string
	strike func(d *drive, u *unit, r *rand.Rand)
}

var (
	reboot = fault{reboots, func(d *drive, u *unit, r *rand.Rand) {
		u.stop(u.shutDown)
		time.Sleep(between(r, 0, 3*time.Second))
		d.start(u)
	}}
	powerCut = fault{powerCuts, func(d *drive, u *unit, r *rand.Rand) {
		u.stop(func() { u.cutPower(r) })
		time.Sleep(between(r, 0, 3*time.Second))
		d.start(u)
	}}
	// A unit restarts on its full disk half of the time.
	fullDisk = fault{fullDisks, func(d *drive, u *unit, r *rand.Rand) {
		u.fillDisk(true)
		if time.Sleep(between(r, 2*time.Second, 5*time.Second)); r.IntN(2) == 0 {
			pick(r, []fault{reboot, powerCut}).strike(d, u, r)
		}
		time.Sleep(between(r, 0, 5*time.Second))
		u.fillDisk(false)
	}}
)

// suffer deals a unit two faults in a lap, starting with this one of the script's. The last
// release is only rebooted, since it promised less of its disk.
func (d *drive) suffer(u *unit, first int, r *rand.Rand) {
	began := time.Now()
	for i := range 2 {
		f, half := d.faults[(first+i)%len(d.faults)], d.busy/2
		if u.old {
			f = reboot
		}
		time.Sleep(time.Duration(i)*half + between(r, time.Second, half*3/4) - time.Since(began))
		f.strike(d, u, r)
		d.ledger.count(f.name, 1)
	}
}
