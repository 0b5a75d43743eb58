package agent_test

import (
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/internal/disk"
)

// Twenty runs of 10 s are a ninth of the time between two saves. The first has nothing saved yet.
func TestAUnitThatKeepsLosingPowerDoesNotSaveInEveryRun(t *testing.T) {
	dir, runsThatSaved := t.TempDir(), 0
	var syncs atomic.Int64
	defer disk.Intercept(dir, func(*os.File) error { syncs.Add(1); return nil })()
	for range 20 {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t, named("clean", 1), func(obu, _ *agent.Config) { obu.StateDir = filepath.Join(dir, "state") })
			cross(t, p.obu, p.rsu, message("rsu", content(5000, 1)))
			before := syncs.Load()
			if time.Sleep(10 * time.Second); syncs.Load() > before {
				runsThatSaved++
			}
		})
	}
	if runsThatSaved < 1 || runsThatSaved > 6 {
		t.Errorf("%d runs saved before their end", runsThatSaved)
	}
}
