package outbox

import (
	"bytes"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/bcdir/bcdir/internal/disk"
	"github.com/bcdir/bcdir/internal/disk/disktest"
)

// Both ends are on one disk, so each cut has either end or both lose what they had not synced.
func TestAPowerCutAtAnyStepLeavesEachFileDeliveredOnce(t *testing.T) {
	d, data := disktest.New(t), []byte("the same content twice")
	var begun, promised []int // the steps at which each Add was called, and returned
	synctest.Test(t, func(t *testing.T) {
		r := roadIn(t, "clean", d.Dir)
		obu, _ := r.start()
		d.Settle()
		for range 2 {
			begun = append(begun, d.Step())
			obu.queue("rsu", "log", data)
			promised = append(promised, d.Step())
			r.settles()
		}
	})
	reached := func(steps []int, step int) (count int) {
		for _, s := range steps {
			if s <= step {
				count++
			}
		}
		return count
	}
	cuts := 0
	for cut := range d.Cuts() {
		if cut.Orphaned {
			continue
		}
		cuts++
		synctest.Test(t, func(t *testing.T) {
			defer disk.Intercept(cut.Dir, func(*os.File) error { return nil })()
			r := roadIn(t, "clean", cut.Dir)
			taken := filepath.Join(cut.Dir, "taken")
			_ = os.Rename(filepath.Join(cut.Dir, "rsu", "obu"), taken) // the user takes what has arrived
			r.start()
			r.settles()
			files := append(must(filepath.Glob(taken+"/*")), must(filepath.Glob(cut.Dir+"/rsu/obu/*"))...)
			for _, path := range files {
				if !bytes.Equal(must(os.ReadFile(path)), data) {
					t.Fatalf("%v left %s torn", cut, path)
				}
			}
			if len(files) < reached(promised, cut.Step) || len(files) > reached(begun, cut.Step) {
				t.Fatalf("%v delivered %v", cut, files)
			}
		})
	}
	t.Logf("%d cuts at %d steps", cuts, d.Step())
}

func TestASyncThatFailsAtAnyStepLosesNothingAndDoublesNothing(t *testing.T) {
	for step, failed := 0, true; failed; step++ {
		d := disktest.New(t)
		synctest.Test(t, func(t *testing.T) {
			r := roadIn(t, "clean", d.Dir)
			obu, rsu := r.start()
			d.Settle()
			d.Fail(func(n int) error {
				if n == step {
					return syscall.EIO
				}
				return nil
			})
			want := map[string][]byte{}
			if _, err := obu.add("rsu", "log", []byte("log")); err == nil {
				want["log"] = []byte("log")
			}
			r.settles()
			rsu.holds(want)
			failed = d.Step() > step
		})
	}
}
