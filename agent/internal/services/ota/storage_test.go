package ota

import (
	"bytes"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent/internal/services/ota/install"
	"github.com/bcdir/bcdir/internal/disk"
	"github.com/bcdir/bcdir/storage"
)

func (n *node) each(pattern string, f func(path string) error) {
	paths := must(filepath.Glob(filepath.Join(n.config.Dir, pattern)))
	if len(paths) == 0 {
		n.road.Fatalf("there is no %s", pattern)
	}
	for _, path := range paths {
		check(n.road, f(path))
	}
}

func (n *node) remove(pattern string) { n.each(pattern, os.RemoveAll) }

func zero(path string) error     { return os.WriteFile(path, make([]byte, 200), 0o600) }
func truncate(path string) error { return os.Truncate(path, 0) }

// onVersion7 gives a test a car that has installed version 7, and an RSU that offers only version 5.
func onVersion7(t *testing.T, test func(t *testing.T, c *car, rsu *node)) {
	onRoad(t, func(t *testing.T, r *road, rsu *node, _ packed) {
		c := newCar(r, install.Done)
		c.start().reaches(stateInstalled, 7)
		must(rsu.Withdraw(t.Context(), "7"))
		must(c.Withdraw(t.Context(), "7")) // so that only the history tells
		rsu.publish(pack(t, maker, 5, content(100, 5)))
		test(t, c, rsu)
	})
}

func examined(c Config) (err error) {
	for _, f := range Examine(c) {
		err = errors.Join(err, f.Err)
	}
	return err
}

func TestALostHistoryBlocksUpdatesUntilItIsRestoredOrDeleted(t *testing.T) {
	t.Parallel()
	saved := func(payload string) func(*car) {
		return func(c *car) {
			check(c.road, storage.Open(c.config.Dir).Save(historyRecord, recordVersion, []byte(payload)))
		}
	}
	// savedOnce is the last release's history, whose newer copy alone names version 7.
	savedOnce := func(c *car) {
		c.remove("history.*")
		for _, payload := range []string{`{"installed":3}`, `{"installed":4}`, `{"installed":7}`} {
			saved(payload)(c)
		}
	}
	for name, spoil := range map[string]func(*car){
		"both damaged":       func(c *car) { c.each("history.[01]", zero) },
		"both truncated":     func(c *car) { c.each("history.[01]", truncate) },
		"both missing":       func(c *car) { c.remove("history.[01]") },
		"bad JSON":           saved(`{"installed":7`),
		"other JSON":         saved(`null`),
		"newer copy damaged": func(c *car) { savedOnce(c); c.each("history.0", zero) },
		"newer copy missing": func(c *car) { savedOnce(c); c.remove("history.0") },
	} {
		t.Run(name, func(t *testing.T) {
			onVersion7(t, func(t *testing.T, c *car, rsu *node) {
				c.kill()
				backup := snapshot(c.config.Dir)
				spoil(c)
				before := snapshot(c.config.Dir)
				c.start().warns("history.*, or delete those files")
				rsu.until("the report", func(s Status) bool { return s.Peers[0].State == stateBlocked })
				c.settlesAfter(1)
				if err := examined(c.config); !says(err, c.Fault().Error()) || !says(c.Install(t.Context()), "is unknown") || !maps.Equal(before, snapshot(c.config.Dir)) {
					t.Fatalf("doctor finds %v", err)
				}
				if strings.HasPrefix(name, "both") {
					for _, name := range []string{"history.0", "history.1"} {
						path := filepath.Join(c.config.Dir, name)
						check(t, os.WriteFile(path, []byte(backup[path]), 0o600))
					}
					c.refuses("older than the installed version, 7")
					c.recovers()
				}
				c.remove("history.*")
				c.reaches(stateInstalled, 5)
			})
		})
	}
}

func TestEitherCopyOfTheHistoryTellsAllAndMendsTheOther(t *testing.T) {
	t.Parallel()
	for _, spoil := range []func(string) error{zero, os.Remove} {
		onVersion7(t, func(t *testing.T, c *car, _ *node) {
			for i, name := range []string{"history.0", "history.1", "history.1", "history.0"} {
				must(0, c.call(t.Context(), func() error { return c.remember(func(h *history) { h.Installed++ }) }))
				c.kill()
				c.each(name, spoil)
				if c.start(); c.Status().InstalledVersion != uint64(8+i) || c.Fault() != nil {
					t.Fatalf("without %s: %+v", name, c.Status())
				}
				if _, whole, err := readHistory(c.config.Dir); !whole {
					t.Fatalf("%s was not mended: %v", name, err)
				}
			}
		})
	}
}

func TestARunningAgentMendsItsHistory(t *testing.T) {
	t.Parallel()
	onVersion7(t, func(t *testing.T, c *car, _ *node) {
		for _, pattern := range []string{"history.[01]", "history.0", "history.1"} {
			c.each(pattern, zero)
			time.Sleep(2 * idleTick)
			if h, whole, err := readHistory(c.config.Dir); !whole || h.Installed != 7 {
				t.Errorf("%s: %+v, %v", pattern, h, err)
			}
		}
	})
}

func TestAFolderThatChangesIsReadAgainAndAllowsNoDowngrade(t *testing.T) {
	t.Parallel()
	onVersion7(t, func(t *testing.T, c *car, _ *node) {
		c.kill()
		c.config.MountRecord = filepath.Join(t.TempDir(), "mounts")
		dir := c.config.Dir
		c.start().publish(pack(t, maker, 2, content(100, 2)))

		check(t, os.Rename(dir, dir+".away"))
		for range 2 {
			if c.warns("is missing, and held this unit's records"); len(c.Status().Offers) > 0 || !says(examined(c.config), "is missing") {
				t.Fatalf("%+v", c.Status())
			}
			c.restart()
		}
		check(t, os.Rename(dir+".away", dir))
		c.until("the offer", func(s Status) bool { return len(s.Offers) == 1 && s.InstalledVersion == 7 })

		check(t, errors.Join(os.Rename(dir, dir+".away"), os.Mkdir(dir, 0o700)))
		c.until("the empty folder", func(s Status) bool { return len(s.Offers) == 0 && s.State != stateBlocked })
		c.restart()
		if c.settlesAfter(1); c.Status().InstalledVersion != 7 || len(c.history.Withdrawn) != 1 {
			t.Errorf("%+v", c.Status())
		}
	})
}

func TestAnUnknownRunningVersionHoldsUpOnlyTheNodesOwnUpdate(t *testing.T) {
	t.Parallel()
	onRoad(t, func(t *testing.T, r *road, _ *node, _ packed) {
		c := newCar(r, install.Done).runs("")
		c.start().warns("is empty")
		c.publish(pack(t, maker, 2, content(100, 2)))
		c.runs("1.2.3").warns("1002003 for 1.2.3")
		c.runs("9").refuses("older than the installed version, 9")
		c.recovers()
		check(t, os.Remove(c.config.VersionFile))
		c.warns("version is missing")
		if c.settlesAfter(0); !says(examined(c.config), c.Fault().Error()) || len(c.Status().Offers) != 1 {
			t.Errorf("doctor finds %v: %+v", examined(c.config), c.Status())
		}
		c.runs("v6").reaches(stateInstalled, 7)
	})
}

func TestAPublishedUpdateThatCannotBeReadIsAFaultAndIsNotOffered(t *testing.T) {
	t.Parallel()
	for name, spoil := range map[string]func(t *testing.T, rsu *node){
		"deleted":   func(_ *testing.T, rsu *node) { rsu.remove("published-*/image*") },
		"truncated": func(_ *testing.T, rsu *node) { rsu.each("published-*/image*", truncate) },
		"manifest":  func(_ *testing.T, rsu *node) { rsu.each("published-*/manifest", zero) },
		"rotten": func(t *testing.T, rsu *node) { // only a vehicle can notice this
			rsu.each("published-*/image*", func(path string) error {
				was := must(os.Stat(path)).ModTime()
				flipByte(t, path, 5)
				return os.Chtimes(path, was, was)
			})
		},
	} {
		t.Run(name, func(t *testing.T) {
			onRoad(t, func(t *testing.T, r *road, rsu *node, u packed) {
				spoil(t, rsu)
				obu := r.vehicle(0).start()
				for range 2 {
					if rsu.warns("publish it again"); len(rsu.Status().Offers) > 0 || name != "rotten" && !says(examined(rsu.config), u.ID) {
						t.Fatalf("%+v", rsu.Status())
					}
					obu.kill()
					rsu.restart()
				}
				if name == "manifest" {
					must(rsu.Withdraw(t.Context(), u.ID))
					rsu.recovers()
				}
				rsu.publish(u)
				rsu.recovers()
			})
		})
	}
}

func TestAnRSUWithoutItsHistoryStillServesAndWithdraws(t *testing.T) {
	t.Parallel()
	onRoad(t, func(t *testing.T, _ *road, rsu *node, _ packed) {
		rsu.kill()
		check(t, zero(filepath.Join(rsu.config.Dir, "history.0")))
		rsu.start().warns("is damaged")
		offers := rsu.Status().Offers
		if _, err := rsu.Withdraw(t.Context(), "7"); len(offers) != 1 || !says(err, "cannot be recorded") || len(rsu.Status().Offers) > 0 {
			t.Errorf("%v: %+v", err, offers)
		}
		if _, _, err := readHistory(rsu.config.Dir); err == nil {
			t.Error("the damaged history was replaced")
		}
	})
}

func TestOnlyANodeThatTakesPartInUpdatesHasFaults(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		n := newRoad(t, 1).vehicle(0)
		n.config = Config{Dir: filepath.Join(n.config.Dir, "below"), KeyFile: filepath.Join(t.TempDir(), "keys")}
		if n.start(); n.Fault() != nil || Examine(n.config) != nil {
			t.Fatalf("%v, %v", n.Fault(), Examine(n.config))
		}
		check(t, os.WriteFile(n.config.KeyFile, []byte("a key\n"), 0o600))
		n.warns("is missing; create or mount it")
		check(t, os.Mkdir(filepath.Dir(n.config.Dir), 0o700))
		if n.warns("keys: line 1"); !says(examined(n.config), n.Fault().Error()) {
			t.Errorf("doctor finds %v", examined(n.config))
		}
		check(t, os.Remove(n.config.KeyFile))
		n.recovers()
	})
}

func TestOtherFilesInTheFolderAreLeftAlone(t *testing.T) {
	t.Parallel()
	onRoad(t, func(t *testing.T, _ *road, rsu *node, u packed) {
		for _, name := range []string{"incoming", "published-7", "fetched-earlier"} {
			dir := filepath.Join(rsu.config.Dir, name)
			check(t, os.CopyFS(dir, os.DirFS(u.dir)))
			check(t, rsu.PublishDir(t.Context(), dir))
			if rsu.restart(); !bytes.Equal(must(os.ReadFile(filepath.Join(dir, u.ImageName()))), u.image) {
				t.Errorf("%s was changed", name)
			}
		}
	})
}

func TestAnUpdateIsInstalledOnceThoughTheDiskFailsAtAnyStep(t *testing.T) {
	t.Parallel()
	u := pack(t, maker, 7, content(1000, 1))
	for step, reached := int64(1), true; reached; step++ {
		synctest.Test(t, func(t *testing.T) {
			r := newRoad(t, 1)
			r.rsu(u)
			c, cause := newCar(r, ""), []syscall.Errno{syscall.ENOSPC, syscall.EROFS}[step%2]
			var syncs atomic.Int64
			var failing atomic.Bool
			defer disk.Intercept(c.config.Dir, func(*os.File) error {
				if syncs.Add(1) == step {
					failing.Store(true)
				}
				if failing.Load() {
					return cause
				}
				return nil
			})()
			reach := func(state string) {
				if c.until(state, func(s Status) bool { return s.State == state || failing.Load() }); failing.Load() {
					c.warns(cause.Error())
					if time.Sleep(5 * faultPause); (c.Status().State == stateNoSpace) != (cause == syscall.ENOSPC) {
						t.Errorf("step %d: %+v", step, c.Status())
					}
					failing.Store(false)
				}
				c.reaches(state, 7)
			}
			c.start()
			reach(stateInstalling)
			if syncs.Load() < step && step <= syncs.Load()+2 {
				step = syncs.Load() + 3 // the result's two syncs are the supervisor's
			}
			c.installer.end(install.Done)
			reach(stateInstalled)
			reached = syncs.Load() >= step
			if c.restart(); c.Status().InstalledVersion != 7 || len(c.installer.started) != 1 || c.Fault() != nil {
				t.Errorf("step %d: installed %v: %+v", step, c.installer.started, c.Status())
			}
		})
	}
}
