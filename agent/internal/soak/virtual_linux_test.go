package soak

import (
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/internal/disk/disktest"
)

const (
	// lapTime is from the start of one lap to the next. The fleet rests for most of it.
	lapTime = 30 * time.Minute
	// settling is how long a resting fleet takes to give up what it holds for units that have gone.
	settling = 12 * time.Minute
	// learningPerDay is the target for what learning writes to flash. Each save is charged
	// journalPages more than its own, for the file system, as storage.Budget does.
	learningPerDay, journalPages = 10_000_000, 20
	// heapSwingKiB is how far the fleet's heap at rest may rise, as tables that have a bound fill.
	heapSwingKiB = 1024
)

// wear counts the pages that a unit has written.
type wear struct{ learning, saves, meter, files atomic.Int64 }

func (w *wear) add(path string, pages int) {
	switch {
	case filepath.Base(filepath.Dir(path)) != stateDir:
		w.files.Add(int64(pages))
	case strings.Contains(filepath.Base(path), "metered"):
		w.meter.Add(int64(pages + journalPages))
	default:
		w.learning.Add(int64(pages + journalPages))
		w.saves.Add(1)
	}
}

// footprint is what the whole fleet holds.
type footprint struct{ heapKiB, goroutines, descriptors int }

func (d *drive) footprint() footprint {
	synctest.Wait()
	var m runtime.MemStats
	runtime.GC()
	runtime.GC() // the first leaves what was in a sync.Pool
	runtime.ReadMemStats(&m)
	f := footprint{int(m.HeapAlloc >> 10), runtime.NumGoroutine(), len(must(os.ReadDir("/proc/self/fd")))}
	for _, u := range d.units() {
		f.descriptors -= u.machine.(*simulated).flash.Descriptors()
	}
	return f
}

// rest parks the vehicles out of range. A unit then writes no file, and no learning once that is all saved.
func (d *drive) rest(length time.Duration) {
	for _, v := range d.vehicles {
		v.driveTo(nil)
	}
	time.Sleep(settling)
	d.checkAtRest()
	var checks []func()
	for _, u := range d.units() {
		w, policy := &u.machine.(*simulated).wear, u.node().status().Policy
		files, learning := w.files.Load(), w.learning.Load()
		checks = append(checks, func() {
			if w.files.Load() > files || w.learning.Load() > learning && policy.SavedRounds == policy.Rounds {
				d.t.Errorf("after lap %d, %s wrote to its flash while it was idle", d.laps, u.name)
			}
		})
	}
	time.Sleep(length - settling)
	for _, check := range checks {
		check()
	}
}

func TestADriveInVirtualTime(t *testing.T) {
	if testing.Short() && *length == 0 {
		t.Skip("skipped with -short")
	}
	t.Setenv("QUIC_GO_DISABLE_RECEIVE_BUFFER_WARNING", "true")
	synctest.Test(t, func(t *testing.T) {
		// Virtual time starts in 2000, which the meter takes for a clock that was never set. A whole day passes a month's end.
		time.Sleep(time.Until(time.Date(2026, 6, 30, 12, 0, 0, 0, time.UTC)))
		s := script{busy: time.Minute, imageSize: 2 << 20, passers: 10, faults: []fault{reboot, powerCut, clockJump, fullDisk, powerCut}, build: newRoad(t).build}
		d, began, laps := newDrive(t, s, false), time.Now(), max(int(*length/lapTime), 1)
		var footprints []footprint
		for d.laps < laps && !t.Failed() {
			lapBegan := time.Now()
			d.lap()
			took := time.Since(lapBegan)
			d.rest(min(lapTime-took, max(*length, settling+time.Minute)))
			footprints = append(footprints, d.footprint())
			t.Logf("lap %d took %v, and left %+v", d.laps, took.Round(time.Second), footprints[d.laps-1])
		}
		d.require()
		checkLevel(t, footprints)
		for _, u := range d.units() {
			d.checkWear(u, time.Since(began))
		}
	})
}

// checkLevel compares the second quarter of a drive with the last. It takes the least of each, since
// what a unit holds at rest also depends on how lately it restarted, and a leak raises the floor.
func checkLevel(t *testing.T, laps []footprint) {
	least := func(laps []footprint) footprint {
		f := laps[0]
		for _, lap := range laps {
			f = footprint{min(f.heapKiB, lap.heapKiB), min(f.goroutines, lap.goroutines), min(f.descriptors, lap.descriptors)}
		}
		return f
	}
	if quarter := len(laps) / 4; quarter > 0 {
		early, late := least(laps[quarter:2*quarter]), least(laps[len(laps)-quarter:])
		t.Logf("at rest the fleet held %+v in the second quarter, and %+v in the last", early, late)
		if late.heapKiB > early.heapKiB+heapSwingKiB || late.goroutines > early.goroutines+8 || late.descriptors > early.descriptors {
			t.Error("that has grown")
		}
	}
}

// checkWear holds a unit's writes to the target for learning, and to the files that it was given.
// A drive of less than a day has the allowance of a whole one, since its restarts do not average out.
func (d *drive) checkWear(u *unit, elapsed time.Duration) {
	w, carried := &u.machine.(*simulated).wear, d.ledger.carried[u]
	learning, meter, files := w.learning.Load()*disktest.PageSize, w.meter.Load()*disktest.PageSize, w.files.Load()*disktest.PageSize
	d.t.Logf("%s wrote %d KB for learning in %d saves, %d KB for the meter, and %d KB for %d KB of files", u.name, learning/1000, w.saves.Load(), meter/1000, files/1000, carried/1000)
	if float64(learning) > learningPerDay*max(elapsed.Hours()/24, 1) || files > carried*5/4+1<<20 {
		d.t.Errorf("%s wrote too much", u.name)
	}
}
