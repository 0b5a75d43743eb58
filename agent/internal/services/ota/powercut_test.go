package ota

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/ota/install"
	"github.com/bcdir/bcdir/internal/disk"
	"github.com/bcdir/bcdir/internal/disk/disktest"
)

// afterEachCut loads what each power cut leaves of a node's folder, which must never be blocked.
func afterEachCut(t *testing.T, d *disktest.Disk, config Config, holds func(step int, s *Service) (broken string)) {
	cuts := 0
	for cut := range d.Cuts() {
		cuts++
		config.Dir = filepath.Join(cut.Dir, "updates")
		stop := disk.Intercept(cut.Dir, func(*os.File) error { return nil }) // real syncs would only cost time
		s := New(config, new(agent.Config))
		s.bootID = func() string { return "after the cut" }
		if err := s.refresh(); err != nil {
			t.Fatalf("%v: %v", cut, err)
		}
		if broken := holds(cut.Step, s); broken != "" {
			t.Fatalf("%v: %s", cut, broken)
		}
		stop()
	}
	t.Logf("%d power cuts", cuts)
}

// claimsOnlyWhatItHolds compares an image's file with all that is not missing from it.
func claimsOnlyWhatItHolds(im *image, want []byte) bool {
	got, _ := os.ReadFile(im.path())
	got = append(got, make([]byte, len(want))...)[:len(want)]
	for i := range im.Fragments {
		if im.has(i) {
			continue
		}
		for _, sp := range im.missing(i) {
			copy(got[sp[0]:sp[0]+sp[1]], want[sp[0]:])
		}
	}
	return bytes.Equal(got, want)
}

func TestPowerCutAtEveryStepOfAnUpdate(t *testing.T) {
	t.Parallel()
	u, d := pack(t, maker.Rotate(key(201)), 7, content(3*pieceSize, 1)), disktest.New(t)
	var config Config
	var partial, staged, begun, ended, withdrawing, withdrawn int
	synctest.Test(t, func(t *testing.T) {
		r := newRoad(t, 1)
		r.rsu(u)
		c := newCar(r, "").runs("6")
		c.config.Dir, c.config.Manual = filepath.Join(d.Dir, "updates"), true
		c.installer.onStart = func() { begun = d.Step() }
		c.start().holds(pieceSize)
		r.link.SetOutage(true)
		time.Sleep(2 * saveDelay)
		partial = d.Step()
		r.link.SetOutage(false)
		c.stages(u)
		staged, c.config.Manual = d.Step(), false
		c.restart()
		c.reaches(stateInstalling, 7)
		c.installer.end(install.Reboot)
		ended = d.Step()
		c.reaches(stateReboot, 7)
		c.rebootInto("6")
		c.reaches(stateFailed, 7)
		withdrawing = d.Step()
		must(c.Withdraw(t.Context(), "7"))
		withdrawn, config = d.Step(), c.config
	})
	config.VersionFile = filepath.Join(t.TempDir(), "version")
	check(t, os.WriteFile(config.VersionFile, []byte("6"), 0o600))
	afterEachCut(t, d, config, func(step int, s *Service) string {
		im, o := s.target, s.history.Outcome
		switch kept := step < withdrawing; {
		case im != nil && !claimsOnlyWhatItHolds(im, u.image):
			return "the progress claims bytes that the image lacks"
		case step >= partial && len(s.history.Rotations) != 1:
			return "the key rotation was forgotten"
		case step >= partial && kept && (im == nil || im.bytesDone() == 0):
			return "saved pieces were lost"
		case step >= staged && kept && !im.staged:
			return "the staged image was lost"
		case step >= begun && kept && o.State != stateFailed && o.Starts != 1:
			return "the installer's start was not counted"
		case step >= ended && (s.floor() != 7 || kept && o.State != stateFailed):
			return "the installer's result was lost"
		case step >= withdrawn && (im != nil || !slices.Contains(s.history.Withdrawn, u.ID)):
			return "the withdrawal was forgotten"
		}
		return ""
	})
}

func TestPowerCutAtEveryStepOfPublishing(t *testing.T) {
	t.Parallel()
	u, d := pack(t, maker, 7, content(1000, 1)), disktest.New(t)
	var published, withdrawing, withdrawn int
	synctest.Test(t, func(t *testing.T) {
		rsu := &node{road: newRoad(t, 1), config: Config{Dir: filepath.Join(d.Dir, "updates")}, seed: 100}
		rsu.start().publish(u)
		published = d.Step()
		rsu.publish(u)
		withdrawing = d.Step()
		must(rsu.Withdraw(t.Context(), "7"))
		withdrawn = d.Step()
	})
	afterEachCut(t, d, Config{}, func(step int, s *Service) string {
		p := s.published[u.ID]
		switch {
		case p == nil && step >= published && step < withdrawing:
			return "the update was lost"
		case p == nil:
			return ""
		case step >= withdrawn || len(s.history.Withdrawn) > 0:
			return "a withdrawn update came back"
		}
		if _, err := readBack(t.Context(), p.holding); err != nil {
			return err.Error()
		}
		return ""
	})
}
