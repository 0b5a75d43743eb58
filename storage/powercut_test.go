package storage

import (
	"errors"
	"fmt"
	"testing"
)

// current returns the stored text, or "" if nothing is stored.
func current(t *testing.T, files *fakeFiles) string {
	t.Helper()
	r, err := files.store().Load("r", 1)
	if err != nil && !errors.Is(err, ErrNotFound) || r.Damage != nil {
		t.Fatalf("error %v, damage %v", err, r.Damage)
	}
	return string(r.Payload)
}

// cutEverywhere cuts the power at each step of a save, and just after it. From
// each state that could leave, it does the same to the next save.
func cutEverywhere(t *testing.T, start *fakeFiles, depth int) (cuts int) {
	if depth == 0 {
		return 0
	}
	before, after := current(t, start), fmt.Sprint("saved at depth ", depth)
	for cut, saved := 1, false; !saved; cut++ {
		files := start.reboots()[0]
		files.fails = func(step int) bool { return step >= cut }
		saved = files.store().Save("r", 1, []byte(after)) == nil
		if cut > 100 {
			t.Fatal("saving never succeeds")
		}
		for _, rebooted := range files.reboots() {
			if got := current(t, rebooted); got != after && (saved || got != before) {
				t.Fatalf("cut at step %d (saved: %t) from %q left %q", cut, saved, before, got)
			}
			if len(rebooted.names) > 3 {
				t.Fatalf("%d files have piled up", len(rebooted.names))
			}
			cuts += 1 + cutEverywhere(t, rebooted, depth-1)
		}
	}
	return cuts
}

func TestPowerCutAtEveryStep(t *testing.T) {
	files, cuts := newFakeFiles(), 0
	for i := range 4 {
		cuts += cutEverywhere(t, files, 2)
		save(t, files.store(), fmt.Sprint("earlier ", i))
	}
	t.Log(cuts, "power cuts")
}

func TestSavingResumesAfterAFaultAtAnyStep(t *testing.T) {
	for fault, reached := 1, true; reached; fault++ {
		files := newFakeFiles()
		s := files.store()
		save(t, s, "one")
		save(t, s, "two")
		files.steps, files.fails = 0, func(step int) bool { return step == fault }
		err := s.Save("r", 1, []byte("three"))
		if reached = files.steps >= fault; reached != errors.Is(err, errInjected) {
			t.Fatalf("fault at step %d of %d: error %v", fault, files.steps, err)
		}
		files.fails = nil
		if got := current(t, files); got != "two" && got != "three" || len(files.names) != 2 {
			t.Fatalf("fault at step %d left %q in %d files", fault, got, len(files.names))
		}
		save(t, s, "four")
		for _, rebooted := range files.reboots() {
			if got := current(t, rebooted); got != "four" {
				t.Fatalf("after a fault at step %d, a save left %q", fault, got)
			}
		}
	}
}
