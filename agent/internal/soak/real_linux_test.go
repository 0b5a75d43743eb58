package soak

import (
	"flag"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
)

var (
	lastRelease = flag.String("release", "", "run TestADriveWithRealProcesses, with this `bcdir` of the last release")
	programArch = flag.String("arch", "", "the GOARCH of today's bcdir in that test; the default is 386 on amd64")
)

const (
	// The target for resident memory is for one busy peer, and a vehicle of this drive does not always meet it. So the
	// test guards against growth: each further peer that a unit deals with may have two parts of a large object in memory.
	residentForOne, residentForEach = 24_000_000, 2 << 20
	// mostDescriptors covers a connection to the local API for each object of two bursts.
	mostDescriptors, restingDescriptors = 32 + 2*burstSize, 16
)

func TestADriveWithRealProcesses(t *testing.T) {
	if *lastRelease == "" {
		t.Skip("this needs root and the last release's binary: run .ci/soak")
	}
	if os.Getpid() != 1 {
		// The test runs again in namespaces of its own, so that no mount, interface or process can outlast it.
		inner := exec.CommandContext(t.Context(), "unshare", "--mount", "--net", "--pid", "--mount-proc", "--kill-child")
		inner.Args = append(append(inner.Args, os.Args...), "-test.run=^"+t.Name()+"$")
		inner.Stdout, inner.Stderr = os.Stdout, os.Stderr
		check(t, inner.Run())
		return
	}
	s := script{busy: 40 * time.Second, imageSize: 4 << 20, passers: 2, faults: []fault{reboot, powerCut, fullDisk}, build: newSite(t, *lastRelease).build}
	d := newDrive(t, s, true)
	for began := time.Now(); !t.Failed() && (d.laps == 0 || time.Since(began) < *length); {
		d.lap()
		d.restOnBoards()
	}
	d.require(fromOrToOld)
	for _, u := range d.units() {
		b, peers := u.machine.(*board), len(d.rsus)
		if u.role == fleet.RSU {
			peers = len(d.vehicles)
		}
		written, carried := b.written(), d.ledger.carried[u]
		t.Logf("%s had at most %d KB resident and %d descriptors, and in %d laps wrote %d KB for %d KB of files",
			u.name, b.peakResident/1000, b.peakDescriptors, d.laps, written/1000, carried/1000)
		// A file of this drive has about 100 KB, and the file system's journal takes nearly as much again for its syncs.
		if !u.old && (b.peakResident > residentForOne+(peers-1)*residentForEach || b.peakDescriptors > mostDescriptors || written > 3*carried) {
			t.Errorf("%s is over its limits", u.name)
		}
	}
}

// restOnBoards leaves the units connected and idle. They then write nothing, unless they save what they have learned.
func (d *drive) restOnBoards() {
	const settling, idle = 3 * time.Second, 6 * time.Second // ext4 commits its journal every 5 s
	time.Sleep(settling)
	var checks []func()
	for _, u := range d.units() {
		if u.old {
			continue
		}
		b := u.machine.(*board)
		b.client.publisher.Close()
		saved := u.node().status().Policy.SavedRounds
		b.flush()
		before := b.written()
		checks = append(checks, func() {
			b.flush()
			if b.written() > before && u.node().status().Policy.SavedRounds == saved {
				d.t.Errorf("after lap %d, %s wrote %d bytes while it was idle", d.laps, u.name, b.written()-before)
			}
			if descriptors := b.measure(); descriptors > restingDescriptors {
				d.t.Errorf("after lap %d, %s holds %d descriptors while it is idle", d.laps, u.name, descriptors)
			}
		})
	}
	time.Sleep(idle)
	for _, check := range checks {
		check()
	}
}
