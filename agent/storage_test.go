package agent_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
	"github.com/bcdir/bcdir/internal/disk/disktest"
	"github.com/bcdir/bcdir/radio/emu"
)

func check(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// onData keeps the roadside unit's state and inbox under dir.
func onData(dir string) func(obu, rsu *agent.Config) {
	return func(_, rsu *agent.Config) {
		rsu.StateDir, rsu.Inbox = filepath.Join(dir, "state"), filepath.Join(dir, "inbox")
		rsu.Enrolment = enrolment(fleetKey, 2, fleet.RSU, "rsu")
	}
}

func TestWhatWasAcknowledgedSurvivesAPowerCutAtEveryStep(t *testing.T) {
	d := disktest.New(t)
	objects := map[string][]byte{"empty": nil, "small": content(3000, 1), "stream": content(3000, 2), "large": content(1<<20+7, 3)}
	promised := map[string]int{} // the step by which each thing was acknowledged
	var config agent.Config
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, named("clean", 1), onData(d.Dir))
		config = p.rsuConfig
		for _, name := range []string{"small", "empty", "stream", "large"} {
			m := message("rsu", objects[name])
			if m.Name = name; name == "stream" {
				m.Scheme = name
			}
			cross(t, p.obu, p.rsu, m)
			promised[name] = d.Step()
		}
		list := new(fleet.Revocations)
		for _, round := range []string{"1", "2", "3"} {
			list = must(list.With(key(fleetKey), public(round[0])))
			must(p.rsu.Revoke(list.Signed))
			promised["list "+round] = d.Step()
			cross(t, p.rsu, p.obu, message("obu", nil))
			check(t, p.rsu.Save())
			promised["rounds "+round] = d.Step()
		}
	})
	cuts := 0
	for cut := range d.Cuts() {
		cuts++
		synctest.Test(t, func(t *testing.T) {
			link := must(emu.New(named("clean", 1)))
			defer link.Close()
			config.Conn = link.Attach(emu.Roadside)
			onData(cut.Dir)(nil, &config)
			s := start(t, config).Status()
			if len(s.Warnings) > 0 {
				t.Fatalf("%v: %q", cut, s.Warnings)
			}
			for i, round := range []string{"1", "2", "3"} {
				if cut.Step >= promised["list "+round] && int(s.Fleet.Revocations) <= i || cut.Step >= promised["rounds "+round] && int(s.Policy.Rounds) <= i {
					t.Fatalf("%v: list %d and %d rounds", cut, s.Fleet.Revocations, s.Policy.Rounds)
				}
			}
			for name, data := range objects {
				got, err := os.ReadFile(filepath.Join(config.Inbox, "obu", name))
				if err == nil && !bytes.Equal(got, data) || err != nil && cut.Step >= promised[name] {
					t.Fatalf("%v: %s has %d bytes: %v", cut, name, len(got), err)
				}
			}
			if left := must(filepath.Glob(filepath.Join(config.Inbox, ".partial", "*"))); left != nil {
				t.Fatalf("%v: left %v", cut, left)
			}
		})
	}
	t.Logf("%d power cuts in %d steps", cuts, d.Step())
}

func TestAFailedSyncIsNeverAcknowledged(t *testing.T) {
	for failing := range 3 {
		synctest.Test(t, func(t *testing.T) {
			d := disktest.New(t)
			p := newPair(t, named("clean", 1), onData(d.Dir))
			first := d.Step()
			d.Fail(func(step int) error { return map[bool]error{true: syscall.EIO}[step == first+failing] })
			_, err := p.obu.Send(t.Context(), message("rsu", []byte("x")))
			if time.Sleep(5 * time.Second); !errors.Is(err, agent.ErrRefused) || !warns(p.rsu, "input/output error") || len(files(p.rsuConfig.Inbox)) > 0 {
				t.Fatalf("sync %d: %v, with the warnings %q", failing, err, p.rsu.Status().Warnings)
			}
			cross(t, p.obu, p.rsu, message("rsu", []byte("x")))
			if time.Sleep(5 * time.Second); len(p.rsu.Status().Warnings) > 0 {
				t.Errorf("afterwards the warnings are %q", p.rsu.Status().Warnings)
			}
		})
	}
}

func TestStorageThatComesLateIsWaitedForAndThenRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := filepath.Join(t.TempDir(), "bcdir")
		p := newPair(t, named("clean", 1), onData(dir))
		if _, err := p.obu.Send(t.Context(), message("rsu", nil)); !errors.Is(err, agent.ErrRefused) || !strings.Contains(err.Error(), "create or mount it") {
			t.Errorf("an object got %v", err)
		}
		cross(t, p.rsu, p.obu, message("obu", nil))
		if _, err := os.Stat(dir); err == nil || p.rsu.Save() == nil || !warns(p.rsu, "objects are refused") || !warns(p.rsu, "storage: ") {
			t.Fatalf("the folder was made, or the warnings are %q", p.rsu.Status().Warnings)
		}
		check(t, os.CopyFS(filepath.Join(dir, "state"), os.DirFS(goldenState)))
		time.Sleep(3 * time.Second)
		if s := p.rsu.Status(); len(s.Warnings) > 0 || s.Fleet.Revocations != 1 || s.Policy.Rounds != 8 {
			t.Errorf("once it is there: %+v, with %+v", s, s.Fleet)
		}
		cross(t, p.obu, p.rsu, message("rsu", nil))
	})
}

func TestStorageThatIsMountedOverLosesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		p := newPair(t, named("clean", 1), onData(dir))
		cross(t, p.rsu, p.obu, message("obu", nil))
		time.AfterFunc(1500*ms, func() {
			for _, name := range []string{"state", "inbox"} {
				_ = os.Rename(filepath.Join(dir, name), filepath.Join(dir, name+".hidden")) // the checks below would fail
			}
			_ = os.CopyFS(filepath.Join(dir, "state"), os.DirFS(goldenState))
		})
		cross(t, p.obu, p.rsu, message("rsu", content(3<<20, 1)))
		check(t, p.rsu.Save())
		if s := p.rsu.Status(); s.Fleet.Revocations != 1 || s.Policy.SavedRounds != 8 {
			t.Errorf("got %+v, with %+v", s, s.Fleet)
		}
	})
}

func TestAFullInboxIsAWarningUntilThereIsRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, named("clean", 1), withInboxes(t), func(_, rsu *agent.Config) { rsu.Limits.InboxQuota = 10_000 })
		_, first := cross(t, p.obu, p.rsu, message("rsu", content(6000, 1)))
		_, err := p.obu.Send(t.Context(), message("rsu", content(6000, 2)))
		cross(t, p.obu, p.rsu, message("rsu", content(10, 3)))
		if !errors.Is(err, agent.ErrRefused) || !warns(p.rsu, "inbox full") {
			t.Fatalf("got %v, with the warnings %q", err, p.rsu.Status().Warnings)
		}
		if time.Sleep(time.Minute); !warns(p.rsu, "limits.inbox_quota") {
			t.Fatalf("a minute later the warnings are %q", p.rsu.Status().Warnings)
		}
		check(t, os.Remove(first.Path))
		if time.Sleep(3 * time.Second); len(p.rsu.Status().Warnings) > 0 {
			t.Errorf("afterwards the warnings are %q", p.rsu.Status().Warnings)
		}
	})
}
