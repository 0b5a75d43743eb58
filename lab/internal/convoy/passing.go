package convoy

import (
	"cmp"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/radio/emu"
)

// Traffic is a stream of vehicles, one in Every. Each is in range for Pass, and comes back after Gap.
type Traffic struct{ Every, Pass, Gap time.Duration }

// Passing updates vehicles that drive past. Each starts as it first arrives, and leaves once it has staged the image.
func (p Plan) Passing(t Traffic) (Outcome, error) {
	return p.roll(func(r *rollout, publish func() error) (Outcome, error) { return r.passing(t, publish) })
}

func (r *rollout) passing(t Traffic, publish func() error) (o Outcome, err error) {
	if err := publish(); err != nil {
		return o, err
	}
	configs, took, cycle := make([]agent.Config, r.Vehicles), make([]time.Duration, r.Vehicles), t.Pass+t.Gap
	for i := range configs {
		if configs[i], err = r.vehicleConfig(i, t.phases(i, r.Link.Phases[0])...); err != nil {
			return o, err
		}
	}
	o, err = r.await(func(i int) (bool, error) {
		arrival := r.began.Add(time.Duration(i) * t.Every)
		time.Sleep(time.Until(arrival))
		inRange := func() bool { return time.Since(arrival)%cycle < t.Pass }
		configs[i].Conn = antenna{configs[i].Conn, inRange}
		vehicle, err := r.startVehicle(i, configs[i])
		if err != nil {
			return false, err
		}
		defer vehicle.Close()
		defer func() { took[i] = time.Since(arrival) }()
		return r.follow(vehicle, inRange)
	})
	for _, d := range took {
		earlier := int(d / cycle) // passes
		o.InRange += (time.Duration(earlier)*t.Pass + min(d%cycle, t.Pass)) / time.Duration(r.Vehicles)
		o.Passes += float64(earlier+1) / float64(r.Vehicles)
	}
	return o, err
}

// await runs life for every vehicle at once, and counts until the last has ended.
func (r *rollout) await(life func(i int) (staged bool, err error)) (Outcome, error) {
	staged, errs := make([]bool, r.Vehicles), make([]error, r.Vehicles)
	var lives sync.WaitGroup
	for i := range r.Vehicles {
		lives.Go(func() { staged[i], errs[i] = life(i) })
	}
	lives.Wait()
	o := r.spent(1)
	for _, done := range staged {
		if done {
			o.Served++
		}
	}
	return o, cmp.Or(errs...)
}

// phases is one cycle of vehicle i, from the link's time zero.
func (t Traffic) phases(i int, near emu.Phase) []emu.Phase {
	cycle := t.Pass + t.Gap
	arrival := time.Duration(i) * t.Every % cycle
	wrapped := max(arrival+t.Pass-cycle, 0)
	phases := []emu.Phase{near, {Outage: true}, near, {Outage: true}}
	for i, d := range []time.Duration{wrapped, arrival - wrapped, t.Pass - wrapped, max(t.Gap-arrival, 0)} {
		phases[i].Duration = d
	}
	return slices.DeleteFunc(phases, func(p emu.Phase) bool { return p.Duration == 0 })
}

// antenna keeps what a vehicle sends from afar off the roadside unit's channel.
type antenna struct {
	net.PacketConn
	inRange func() bool
}

func (a antenna) WriteTo(b []byte, to net.Addr) (int, error) {
	if !a.inRange() {
		return len(b), nil
	}
	return a.PacketConn.WriteTo(b, to)
}
