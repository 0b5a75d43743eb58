//go:build unix

package ota

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/ota/install"
)

func init() { install.SuperviseIfAsked() }

// board is a vehicle whose installer copies the image, and exits as it is told.
type board struct {
	*node
	dir, boot string
}

func newBoard(r *road, status int) *board {
	b := &board{node: r.vehicle(0), dir: r.TempDir(), boot: "first"}
	b.config.Installer = install.Installer{
		Command:  fmt.Sprintf(`sh -c 'cd "$0"; cp "$1" slot; printf x >>runs; echo said so; exit $(cat status)' '%s' {image}`, b.dir),
		Statuses: "0=done, 4=reboot, 75=retry",
	}
	b.adjust = func(s *Service, _ *agent.Config) {
		boot := b.boot
		s.bootID = func() string { return boot }
	}
	b.set("status", status)
	return b
}

func (b *board) set(name string, number int) string {
	path := filepath.Join(b.dir, name)
	check(b.road, os.WriteFile(path, fmt.Appendln(nil, number), 0o600))
	return path
}

func (b *board) ran(times int) {
	b.road.Helper()
	if runs, _ := os.ReadFile(filepath.Join(b.dir, "runs")); len(runs) != times {
		b.road.Fatalf("the installer ran %d times, and not %d: %+v", len(runs), times, b.Status())
	}
}

func (b *board) reboot() {
	b.boot += "+"
	b.restart()
}

func TestAnInstallSurvivesARebootAndIsReportedBack(t *testing.T) {
	onRoad(t, func(t *testing.T, r *road, rsu *node, u packed) {
		b := newBoard(r, 4)
		b.start().reaches(stateReboot, 7)
		if b.restart(); b.Status().State != stateReboot || b.Status().InstalledVersion != 0 {
			t.Fatalf("a restart of the agent is no reboot: %+v", b.Status())
		}
		b.reboot()
		rsu.until("the report", func(s Status) bool { return s.Peers[0].State == stateInstalled && s.Peers[0].InstalledVersion == 7 })
		rsu.publish(pack(t, maker, 6, u.image))
		b.refuses("older than the installed version, 7")
		if b.ran(1); string(must(os.ReadFile(filepath.Join(b.dir, "slot")))) != string(u.image) {
			t.Error("the installer was not given the image")
		}
	})
}

func TestARollbackIsAFailureAndIsNotRepeated(t *testing.T) {
	onRoad(t, func(t *testing.T, r *road, _ *node, _ packed) {
		b := newBoard(r, 0)
		b.config.VersionFile = b.set("version", 3)
		b.start().reaches(stateInstalled, 7)
		b.reboot()
		time.Sleep(time.Minute)
		if s := b.Status(); s.State != stateFailed || s.InstalledVersion != 3 || !strings.Contains(s.Error, "runs version 3") || len(s.Offers) > 0 {
			t.Errorf("%+v", s)
		}
		b.ran(1)
	})
}

func TestAPassingFailureIsRetriedAndALastingOneWaitsForTheOperator(t *testing.T) {
	onRoad(t, func(t *testing.T, r *road, _ *node, _ packed) {
		b := newBoard(r, 75)
		b.start()
		time.Sleep(leastRetry / 2)
		b.ran(1)
		b.set("status", 1)
		b.reaches(stateFailed, 7)
		b.reboot()
		time.Sleep(2 * time.Minute)
		if b.ran(2); b.Status().Error != "sh ended with exit status 1: said so" {
			t.Errorf("%+v", b.Status())
		}
		b.set("status", 0)
		check(t, b.Install(t.Context()))
		b.reaches(stateInstalled, 7)
	})
}

func TestAnImageThatChangedWhileItWaitedNeverReachesTheInstaller(t *testing.T) {
	onRoad(t, func(t *testing.T, r *road, _ *node, u packed) {
		b := newBoard(r, 0)
		b.config.Manual = true
		b.start().stages(u)
		time.Sleep(time.Minute)
		flipByte(t, b.Status().Path, 9)
		if err := b.Install(t.Context()); err == nil || !strings.Contains(err.Error(), "changed on the disk") {
			t.Fatal(err)
		}
		b.ran(0)
		b.stages(u)
		check(t, b.Install(t.Context()))
		b.ran(1)
	})
}

func TestAnInstallerThatIsCutOffRunsAgainButNotForEver(t *testing.T) {
	for starts, state := range map[int]string{1: stateInstalled, maxStarts: stateFailed} {
		onRoad(t, func(t *testing.T, r *road, _ *node, u packed) {
			b := newBoard(r, 0)
			b.config.Manual = true
			b.start().stages(u)
			b.kill()
			check(t, b.settle(outcome{ID: u.ID, Version: 7, State: stateInstalling, Starts: starts}))
			b.config.Manual = false
			b.start().reaches(state, 7)
		})
	}
}
