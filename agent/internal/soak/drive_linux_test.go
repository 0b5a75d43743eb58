package soak

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
)

var (
	length = flag.Duration("drive", 0, "how long the drive lasts; the default is one lap")
	seed   = flag.Uint64("seed", 1, "chooses the routes, the traffic, the faults and the emulated loss")
)

// The events that a drive counts, beside the fates of its objects.
const (
	reboots     = "faults: reboots"
	powerCuts   = "faults: power cuts"
	fullDisks   = "faults: full disks"
	clockJumps  = "faults: clock jumps"
	contacts    = "contacts with a roadside unit"
	passers     = "vehicles that passed once and vanished"
	staged      = "updates staged"
	shed        = "objects shed"
	metered     = "bytes on metered paths"
	overheard   = "bytes of updates taken from a broadcast"
	fromOrToOld = "objects from or to the last release"
)

// patience bounds each wait for the fleet to catch up once the faults have ended.
const patience = 2 * time.Minute

// script is the size of a lap.
type script struct {
	// busy is how long the traffic and the faults last.
	busy      time.Duration
	imageSize int
	passers   int
	// faults are dealt to the units in turn, two to each in a lap.
	faults []fault
	// build gives a unit its machine.
	build func(*unit) machine
}

// drive is a fleet on the road. In each lap its vehicles leave the depot together while an update
// is broadcast, and then go their own ways among the roadside units, under traffic and faults.
// Afterwards they call at every unit, so that all that was promised can arrive.
type drive struct {
	script
	t              *testing.T
	ledger         *ledger
	rsus, vehicles []*unit
	laps, built    int
	// random belongs to the test's own goroutine, which seeds one for each other.
	random   *rand.Rand
	programs sync.WaitGroup
}

// newDrive starts three roadside units and four vehicles, of which two have modems. With
// old, the last of each runs the last release.
func newDrive(t *testing.T, s script, old bool) *drive {
	d := &drive{script: s, t: t, ledger: newLedger(t), random: rand.New(rand.NewPCG(*seed, 0))}
	for i, name := range []string{"north", "east", "south"} {
		d.rsus = append(d.rsus, d.launch(&unit{name: name, role: fleet.RSU, old: old && i == 2}))
	}
	for i, depot := range []*unit{d.rsus[0], d.rsus[0], nil, nil} {
		d.vehicles = append(d.vehicles, d.launch(&unit{name: fmt.Sprint("car", i), role: fleet.OBU, depot: depot, old: old && i == 3}))
	}
	t.Cleanup(func() {
		for _, u := range d.units() {
			u.stop(u.shutDown)
			u.scrap()
		}
	})
	return d
}

func (d *drive) units() []*unit { return slices.Concat(d.rsus, d.vehicles) }

func (d *drive) launch(u *unit) *unit {
	d.built++
	u.number = d.built
	u.machine = d.build(u)
	d.start(u)
	return u
}

func (d *drive) start(u *unit) {
	n := u.boot(func(topic string, body []byte) { d.ledger.heard(u, topic, body) })
	u.running.Store(&n)
}

func (d *drive) lap() {
	d.laps++
	update, depot := d.pack(d.laps), d.rsus[0]
	d.gather(depot)
	d.broadcast(depot, update)
	busy, cancel := context.WithTimeout(context.Background(), d.busy)
	defer cancel()
	for _, rsu := range d.rsus[1:] {
		d.programs.Go(func() { d.publish(rsu, update) })
	}
	for _, v := range d.vehicles {
		d.spawn(func(r *rand.Rand) { d.roam(busy, v, r) })
		d.vehicleTraffic(busy, v)
	}
	for i, u := range d.units() {
		d.spawn(func(r *rand.Rand) { d.suffer(u, 2*i+d.laps, r) })
		d.every(busy, 5*time.Second, func(*rand.Rand) { d.collect(u, 10*time.Second) })
	}
	d.spawn(func(r *rand.Rand) {
		for range d.passers {
			d.pass(r)
		}
	})
	for _, rsu := range d.rsus {
		d.roadsideTraffic(busy, rsu)
	}
	d.programs.Wait()
	d.catchUp(update)
	d.audit(update)
}

// gather brings every vehicle to one roadside unit.
func (d *drive) gather(rsu *unit) {
	for _, v := range d.vehicles {
		v.driveTo(rsu)
	}
	for _, v := range d.vehicles {
		d.await(v.name+" to find "+rsu.name, func() bool { return v.node().status().Fleet.CurrentRSU == rsu.name })
	}
}

// roam stays in the convoy for a while, and then makes contacts of 1 to 12 s. One gap in ten outlasts a connection.
func (d *drive) roam(busy context.Context, v *unit, r *rand.Rand) {
	pause(busy, between(r, 0, 10*time.Second))
	for busy.Err() == nil {
		v.driveTo(nil)
		if pause(busy, between(r, 0, 3*time.Second)); r.IntN(10) == 0 {
			pause(busy, 35*time.Second)
		}
		v.driveTo(pick(r, d.rsus))
		d.ledger.count(contacts, 1)
		pause(busy, between(r, time.Second, 12*time.Second))
	}
}

// broadcast publishes an update, and returns once the vehicles have begun to take it by multicast,
// or else after a while. No tile is sent meanwhile, so all that they overhear is the update.
func (d *drive) broadcast(rsu *unit, u update) {
	total := func() (bytes int) {
		for _, v := range d.vehicles {
			if b := v.node().status().Broadcast; b != nil {
				bytes += int(b.BytesReceived)
			}
		}
		return bytes
	}
	before := total()
	d.publish(rsu, u)
	for end := time.Now().Add(15 * time.Second); total()-before < len(u.image)/4 && time.Now().Before(end); {
		time.Sleep(100 * time.Millisecond)
	}
	d.ledger.count(overheard, total()-before)
}

// pass brings a vehicle that the fleet has never met, and that vanishes for good in mid-transfer.
func (d *drive) pass(r *rand.Rand) {
	rsu := pick(r, d.rsus)
	v := d.launch(&unit{name: fmt.Sprint("passer", d.built), role: fleet.OBU, passing: true})
	v.driveTo(rsu)
	d.send(v, upload, 20_000, agent.Message{To: agent.CurrentRSU, Deadline: time.Second})
	time.Sleep(time.Second)
	d.send(v, bulk, 1<<20+1, agent.Message{To: agent.CurrentRSU})
	d.send(rsu, bulk, 100_000, agent.Message{To: v.name})
	time.Sleep(30 * time.Millisecond)
	v.driveTo(nil)
	v.stop(v.shutDown)
	v.scrap()
	d.ledger.count(passers, 1)
}

// catchUp takes the vehicles to each roadside unit, until nothing is left to pass between them.
func (d *drive) catchUp(u update) {
	for _, rsu := range d.rsus {
		d.gather(rsu)
		for _, v := range d.vehicles {
			d.await(v.name+" to stage the update", func() bool { s := v.node().update(); return s.State == "staged" && s.Version == u.Version })
			d.await(v.name+" to empty its outbox at "+rsu.name, func() bool { return v.old || !waitsFor(v, rsu.name) && !waitsFor(v, agent.CurrentRSU) })
			d.await(rsu.name+" to empty its outbox for "+v.name, func() bool { return rsu.old || !waitsFor(rsu, v.name) })
		}
		for _, u := range append(slices.Clone(d.vehicles), rsu) {
			d.await(u.name+" to have its receipts forgotten at "+rsu.name, func() bool {
				if u == rsu {
					return len(u.files(outboxDir, "*")) == 0
				}
				return len(u.files(outboxDir, "*.at."+rsu.name)) == 0
			})
		}
	}
}

func waitsFor(u *unit, to string) bool {
	for _, f := range u.node().queued() {
		if f.To == to {
			return true
		}
	}
	return false
}

func (u *unit) files(pattern ...string) []string {
	return must(filepath.Glob(filepath.Join(u.dir(), filepath.Join(pattern...))))
}

func (d *drive) audit(u update) {
	d.checkUpdate(u)
	for _, u := range d.units() {
		d.collect(u, 0)
		for _, folder := range u.files(inboxDir, "passer*") {
			_ = os.Remove(folder) // the next audit finds a file that is still in it
		}
	}
	units := d.units()
	d.ledger.audit(func(name string) *unit {
		if i := slices.IndexFunc(units, func(u *unit) bool { return u.name == name }); i >= 0 {
			return units[i]
		}
		return nil
	})
	for _, u := range units {
		u.stops = nil
	}
}

// checkAtRest fails the test if a unit that has had time to recover still warns, or keeps what it no longer needs.
func (d *drive) checkAtRest() {
	for _, u := range d.units() {
		if u.old {
			continue
		}
		if warnings := u.node().status().Warnings; len(warnings) > 0 {
			d.t.Errorf("after lap %d, %s still warns: %q", d.laps, u.name, warnings)
		}
		if left := slices.Concat(u.files(outboxDir, "*"), u.files(inboxDir, "*", "*"), u.files(updatesDir, "published-*")); left != nil {
			d.t.Errorf("after lap %d, %s still has %q", d.laps, u.name, left)
		}
	}
}

// require fails the test unless every kind of work was done, and each of these events happened.
func (d *drive) require(events ...string) {
	for _, v := range d.vehicles {
		if count := v.node().status().Metered; count != nil {
			d.ledger.count(metered, int(count.MonthBytes))
		}
	}
	for _, k := range []kind{upload, bulk, burst, tile, forNamed, forAnyRSU, reading, frame} {
		events = append(events, string(k)+": acknowledged", string(k)+": arrived")
	}
	for _, f := range d.faults {
		events = append(events, f.name)
	}
	d.ledger.require(append(events, contacts, passers, staged, shed, metered, overheard, string(tile)+": by broadcast")...)
}

func (d *drive) await(what string, holds func() bool) {
	for start := time.Now(); !holds(); time.Sleep(250 * time.Millisecond) {
		if time.Since(start) > patience {
			for _, u := range d.units() {
				if n := u.node(); n != nil {
					d.t.Logf("%s:\n%s\n%s\n%s\n%q", u.name, asJSON(n.status()), asJSON(n.update()), asJSON(n.queued()), u.files(outboxDir, "*"))
				}
			}
			d.t.Fatalf("in lap %d, gave up waiting for %s", d.laps, what)
		}
	}
}

func (d *drive) spawn(program func(*rand.Rand)) {
	r := rand.New(rand.NewPCG(*seed, d.random.Uint64()))
	d.programs.Go(func() { program(r) })
}

// every runs step at random intervals of this mean, until busy ends.
func (d *drive) every(busy context.Context, mean time.Duration, step func(*rand.Rand)) {
	d.spawn(func(r *rand.Rand) {
		for pause(busy, between(r, 0, mean)); busy.Err() == nil; pause(busy, between(r, 0, 2*mean)) {
			step(r)
		}
	})
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}

func between(r *rand.Rand, least, most time.Duration) time.Duration {
	return least + time.Duration(r.Int64N(int64(most-least)))
}

func pick[T any](r *rand.Rand, choices []T) T { return choices[r.IntN(len(choices))] }

func asJSON[T any](value T) []byte { return must(json.Marshal(value)) }
