package agent_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
	"github.com/bcdir/bcdir/agent/internal/edges/posterior"
	"github.com/bcdir/bcdir/storage"
)

// goldenState is what a node saved after 5 objects under bcdir, 3 under paper, and a revocation.
const goldenState = "testdata/state-v1"

var stateRecords = []string{"posterior-bcdir", "posterior-paper", "revocations"}

// withState starts an enrolled vehicle on dir.
func withState(t *testing.T, dir string) *pair {
	return newPair(t, named("near", 1), func(obu, _ *agent.Config) {
		obu.StateDir, obu.Enrolment = dir, enrolment(fleetKey, 1, fleet.OBU, "obu")
	})
}

func firstList() []byte { return must(new(fleet.Revocations).With(key(fleetKey), public(77))).Signed }

func TestTheGoldenStateLoadsAndIsWrittenBackTheSame(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		old, fresh := t.TempDir(), t.TempDir()
		if err := os.CopyFS(old, os.DirFS(goldenState)); err != nil {
			t.Fatal(err)
		}
		node := withState(t, old).obu
		if s := node.Status(); s.Policy != (agent.PolicyStatus{Rounds: 8, SavedRounds: 8}) || s.Fleet.Revocations != 1 || len(s.Warnings) != 0 {
			t.Fatalf("it loads as %+v, with %+v", s, s.Fleet)
		}
		file := must(node.ExportPolicy())
		if both := must(posterior.Decode(file)).Posteriors(); both[0].Rounds() != 5 || both[1].Rounds() != 3 {
			t.Errorf("the posteriors have %d and %d rounds", both[0].Rounds(), both[1].Rounds())
		}
		heir := withState(t, fresh).obu
		must(heir.Revoke(firstList()))
		if err := heir.ImportPolicy(file); err != nil {
			t.Fatal(err)
		}
		for _, name := range stateRecords {
			if !bytes.Equal(must(os.ReadFile(filepath.Join(fresh, name+".0"))), must(os.ReadFile(filepath.Join(goldenState, name+".0")))) {
				t.Errorf("%s is now written otherwise", name)
			}
		}
	})
}

func TestStateFromANewerReleaseIsReportedAndKept(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const newer = 1000
		dir := t.TempDir()
		for _, name := range stateRecords {
			if err := storage.Open(dir).Save(name, newer, []byte("?")); err != nil {
				t.Fatal(err)
			}
		}
		p := withState(t, dir)
		if number, err := p.obu.Revoke(firstList()); number != 1 || !errors.Is(err, storage.ErrNewer) {
			t.Errorf("list %d is in force, and saving it gave %v", number, err)
		}
		for _, scheme := range []string{"bcdir", "paper"} {
			m := message("rsu", content(5000, 1))
			m.Scheme = scheme
			cross(t, p.obu, p.rsu, m)
		}
		time.Sleep(time.Minute)
		if s := p.obu.Status(); strings.Count(strings.Join(s.Warnings, "\n"), "newer release") != len(stateRecords) || s.Fleet.Revocations != 1 {
			t.Errorf("list %d is in force, and the warnings are %q", s.Fleet.Revocations, s.Warnings)
		}
		for _, err := range []error{p.obu.Save(), p.obu.ImportPolicy(must(p.obu.ExportPolicy()))} {
			if !errors.Is(err, storage.ErrNewer) {
				t.Errorf("saving gave %v", err)
			}
		}
		_ = p.obu.Close()
		for _, name := range stateRecords {
			if r, err := storage.Open(dir).Load(name, newer); err != nil || string(r.Payload) != "?" || len(must(os.ReadDir(dir))) != len(stateRecords) {
				t.Errorf("%s is now %+v, %v", name, r, err)
			}
		}
	})
}
