package ota

import (
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/ota/install"
	"github.com/bcdir/bcdir/storage"
)

// fakeInstaller stands for the supervisor and its installer. Like them, it outlives an agent.
type fakeInstaller struct {
	mu sync.Mutex
	// verdict ends each job at once, unless it is empty.
	verdict install.Verdict
	job     *install.Job
	started []uint64
	onStart func()
}

func (f *fakeInstaller) Start(job install.Job, _ func()) error {
	f.mu.Lock()
	if f.job != nil {
		panic("two installs overlap")
	}
	f.job, f.started = &job, append(f.started, job.Version)
	if f.mu.Unlock(); f.onStart != nil {
		f.onStart()
	}
	if f.verdict != "" {
		f.end(f.verdict)
	}
	return nil
}

// end leaves no result of a job that was interrupted, as a power cut would.
func (f *fakeInstaller) end(verdict install.Verdict) {
	f.mu.Lock()
	defer f.mu.Unlock()
	r := install.Result{Run: f.job.Run, Boot: f.job.Boot, Verdict: verdict}
	if verdict == install.Failed || verdict == install.Retry {
		r.Reason = "no slot"
	}
	if verdict != install.Interrupted {
		must(0, r.Save(f.job.Dir))
	}
	f.job = nil
}

func (f *fakeInstaller) Running(install.Installer, string, string) (bool, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.job != nil, nil
}

func (*fakeInstaller) Close() {}

// car is a vehicle with a fake installer.
type car struct {
	*node
	installer *fakeInstaller
	boot      string
}

func newCar(r *road, verdict install.Verdict) *car {
	c := &car{node: r.vehicle(0), installer: &fakeInstaller{verdict: verdict}, boot: "first"}
	c.config.Installer.Preset = "rauc"
	c.adjust = func(s *Service, _ *agent.Config) {
		boot := c.boot
		s.monitor, s.bootID = c.installer, func() string { return boot }
	}
	return c
}

// runs gives the car a version file with this content.
func (c *car) runs(content string) *car {
	if c.config.VersionFile == "" {
		c.config.VersionFile = filepath.Join(c.road.TempDir(), "version")
	}
	check(c.road, storage.WriteFile(c.config.VersionFile, []byte(content), 0o600))
	return c
}

// rebootInto does meanwhile with the agent stopped.
func (c *car) rebootInto(version string, meanwhile ...func()) {
	c.kill()
	for _, f := range meanwhile {
		f()
	}
	c.boot += "+"
	c.runs(version).start()
}

// settlesAfter lets time pass in which any loop would show, and counts the installs.
func (c *car) settlesAfter(installs int) {
	c.road.Helper()
	time.Sleep(leastRetry + 5*time.Second)
	c.installer.mu.Lock()
	defer c.installer.mu.Unlock()
	if len(c.installer.started) != installs {
		c.road.Fatalf("the installer was given %v: %+v", c.installer.started, c.Status())
	}
}

func (n *node) warns(words string) {
	n.road.Helper()
	n.until("a fault with "+words, func(Status) bool { return says(n.Fault(), words) })
}

func (n *node) recovers() {
	n.road.Helper()
	n.until("the fault to clear", func(Status) bool { return n.Fault() == nil })
}

func says(err error, words string) bool { return err != nil && strings.Contains(err.Error(), words) }

func onRoad(t *testing.T, test func(t *testing.T, r *road, rsu *node, u packed)) {
	u := pack(t, maker, 7, content(1e5, 1))
	synctest.Test(t, func(t *testing.T) {
		r := newRoad(t, 1)
		test(t, r, r.rsu(u), u)
	})
}

func TestTheServiceAnswersWhileAnInstallerRunsAndALaterAgentTakesItsResult(t *testing.T) {
	t.Parallel()
	onRoad(t, func(t *testing.T, r *road, rsu *node, u packed) {
		c := newCar(r, "")
		c.config.Manual = true
		c.start().stages(u)
		first := make(chan error)
		go func() { first <- c.Install(t.Context()) }()
		path := c.reaches(stateInstalling, 7).Path
		rsu.publish(pack(t, maker, 8, content(100, 2)))
		for range 2 {
			c.publish(pack(t, maker, 3, content(100, 3)))
			must(c.Withdraw(t.Context(), "3"))
			_, withdrawn := c.Withdraw(t.Context(), "7")
			if again := c.Install(t.Context()); !says(again, "running already") || !says(withdrawn, "is being installed") {
				t.Fatalf("install: %v; withdraw: %v", again, withdrawn)
			}
			c.settlesAfter(1)
			if _, err := os.Stat(path); err != nil || c.Status().State != stateInstalling || c.Fault() != nil {
				t.Fatalf("%v, %v: %+v", err, c.Fault(), c.Status())
			}
			if c.kill(); c.config.Manual && !says(<-first, "the installer goes on") {
				t.Error("the operator was not told that the installer goes on")
			}
			c.config.Manual = false
			c.start()
		}
		c.kill()
		c.installer.end(install.Reboot)
		if s := c.start().reaches(stateReboot, 7); s.InstalledVersion != 0 {
			t.Errorf("%+v", s)
		}
		c.reaches(stateStaged, 8)
		c.settlesAfter(1)
	})
}

func TestAnInstallerThatRebootsTheUnit(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		verdict  install.Verdict
		boots    string
		state    string
		installs int
	}{
		{install.Done, "7", stateInstalled, 1},
		{install.Reboot, "7", stateInstalled, 1},
		{install.Reboot, "6", stateFailed, 1},
		{install.Failed, "6", stateFailed, 1},
		{install.Interrupted, "7", stateInstalled, 1},
		{install.Interrupted, "6", stateFailed, maxStarts},
	} {
		onRoad(t, func(t *testing.T, r *road, _ *node, _ packed) {
			obu := newCar(r, "").runs("6")
			obu.start()
			for range c.installs {
				obu.reaches(stateInstalling, 7)
				obu.rebootInto(c.boots, func() { obu.installer.end(c.verdict) })
			}
			if obu.settlesAfter(c.installs); obu.Status().State != c.state || (obu.Fault() != nil) != (c.state == stateFailed) {
				t.Errorf("%+v: %+v, %v", c, obu.Status(), obu.Fault())
			}
		})
	}
}

func TestPassingFailuresAreSpacedOutAcrossRestarts(t *testing.T) {
	t.Parallel()
	onRoad(t, func(_ *testing.T, r *road, _ *node, _ packed) {
		c := newCar(r, "")
		c.start()
		for range 2 {
			c.reaches(stateInstalling, 7)
			c.kill()
			c.installer.end(install.Retry)
			c.start().warns("no slot")
		}
		c.settlesAfter(2)
		c.reaches(stateInstalling, 7)
	})
}

func TestAfterARollbackOnlyTheOperatorTriesThatUpdateAgain(t *testing.T) {
	t.Parallel()
	for name, rollBack := range map[string]func(c *car, u packed){
		"at the first boot": func(c *car, _ packed) { c.rebootInto("4") },
		"at a later boot": func(c *car, _ packed) {
			c.rebootInto("7")
			c.reaches(stateInstalled, 7)
			c.rebootInto("4")
		},
		"while the agent runs": func(c *car, _ packed) {
			c.rebootInto("7")
			c.runs("4")
		},
		"as the last release recorded it": func(c *car, u packed) {
			c.rebootInto("4", func() {
				c.remove("history.*")
				old := history{Installed: 7, Image: u.ID, Outcome: outcome{ID: u.ID, Version: 7, Size: u.Size, State: stateFailed, Error: "the node runs version 4"}}
				check(c.road, saveRecord(c.Service, historyRecord, storedHistory{history: old}))
			})
		},
		"with its folder gone": func(c *car, _ packed) { c.rebootInto("4", func() { c.remove("fetched-*") }) },
		"with its image gone":  func(c *car, _ packed) { c.rebootInto("4", func() { c.remove("fetched-*/image*") }) },
	} {
		t.Run(name, func(t *testing.T) {
			onRoad(t, func(t *testing.T, r *road, rsu *node, u packed) {
				c := newCar(r, install.Reboot).runs("4")
				c.start().reaches(stateReboot, 7)
				rollBack(c, u)
				c.warns("runs version 4")
				rsu.publish(pack(t, maker, 6, u.image), pack(t, maker, 7, content(100, 2)))
				c.refuses("older than the installed version, 7")
				c.refuses("another update with that version")
				for installs := 1; installs <= 2; installs++ {
					if c.settlesAfter(installs); c.Status().State != stateFailed || len(c.Status().Offers) > 0 || c.Status().InstalledVersion != 4 {
						t.Fatalf("%+v", c.Status())
					}
					check(t, c.Install(t.Context()))
					if s := c.Status(); s.State != stateReboot || len(s.Offers) > 0 {
						t.Fatalf("%+v", s)
					}
					c.rebootInto([]string{1: "4", 2: "7"}[installs])
				}
				if c.settlesAfter(3); c.Status().State != stateInstalled || len(c.Status().Offers) != 1 || c.Fault() != nil {
					t.Errorf("%+v, %v", c.Status(), c.Fault())
				}
				if fetchedAgain := r.air() > 2*u.Size; fetchedAgain != strings.HasSuffix(name, "gone") {
					t.Errorf("%d bytes were sent", r.air())
				}
			})
		})
	}
}

func TestARetryWaitsForAnImageThatMustBeFetchedAgain(t *testing.T) {
	t.Parallel()
	for _, manual := range []bool{false, true} {
		onRoad(t, func(t *testing.T, r *road, _ *node, u packed) {
			c := newCar(r, install.Done).runs("6")
			c.start().reaches(stateInstalled, 7)
			c.config.Manual = manual
			r.link.SetOutage(true)
			c.rebootInto("6", func() { flipByte(t, filepath.Join(c.fetchedDir(u.ID), u.ImageName()), 5) })
			if err := c.Install(t.Context()); !says(err, "fetched again") || says(err, "ota install again") != manual {
				t.Fatal(err)
			}
			c.restart()
			r.link.SetOutage(false)
			c.installer.verdict = ""
			if c.until("the image", func(s Status) bool { return s.Path != "" }); manual {
				c.settlesAfter(1) // the vehicle may no longer be parked
				return
			}
			if c.settlesAfter(2); len(c.Status().Offers) > 0 {
				t.Error("a version that was rolled back is offered")
			}
		})
	}
}

func TestAFailureEndsWithANewerUpdateOrAWithdrawal(t *testing.T) {
	t.Parallel()
	onRoad(t, func(t *testing.T, r *road, rsu *node, u packed) {
		c := newCar(r, install.Done).runs("6")
		c.start().reaches(stateInstalled, 7)
		c.rebootInto("6")
		rsu.publish(pack(t, maker, 8, u.image))
		c.reaches(stateInstalled, 8)
		c.recovers()
		c.rebootInto("6")
		c.warns("version 8 failed")
		must(c.Withdraw(t.Context(), "v8"))
		c.recovers()
		c.refuses("older than the installed version, 8")
		c.settlesAfter(2)
	})
}

func TestAFailedUpdateIsNotOfferedOn(t *testing.T) {
	t.Parallel()
	onRoad(t, func(t *testing.T, r *road, _ *node, _ packed) {
		c := newCar(r, install.Failed)
		if s := c.start().reaches(stateFailed, 7); len(s.Offers) > 0 || !says(c.Install(t.Context()), "no slot") {
			t.Errorf("%+v", s)
		}
	})
}

func TestAnInstallerMayDeleteItsImage(t *testing.T) {
	t.Parallel()
	onRoad(t, func(t *testing.T, r *road, _ *node, _ packed) {
		c := newCar(r, "")
		c.start().reaches(stateInstalling, 7)
		c.kill()
		c.remove("fetched-*")
		c.installer.end(install.Done)
		c.start()
		if c.settlesAfter(1); c.Status().InstalledVersion != 7 || len(c.Status().Offers) > 0 {
			t.Errorf("%+v", c.Status())
		}
	})
}
