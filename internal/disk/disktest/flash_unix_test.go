//go:build unix

package disktest

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/bcdir/bcdir/internal/disk"
)

func TestAFlashKeepsOnlyWhatWasSynced(t *testing.T) {
	pages := 0
	f := NewFlash(t, func(_ string, n int) { pages += n })
	defer f.Close()
	write := func(name string, sync func(*os.File) error) error {
		file, err := os.Create(filepath.Join(f.Dir, name))
		if err != nil {
			return err
		}
		defer file.Close()
		_, err = file.WriteString("data")
		return errors.Join(err, sync(file))
	}
	if err := errors.Join(write("whole", disk.Sync), write("empty", func(*os.File) error { return disk.SyncDir(f.Dir) }), write("nameless", disk.Sync)); err != nil || pages != 2 {
		t.Fatalf("%d pages were written: %v", pages, err)
	}
	if f.Fill(true); !errors.Is(write("refused", disk.Sync), syscall.ENOSPC) {
		t.Error("a full flash took a file")
	}
	if f.CutAt(1); disk.SyncDir(f.Dir) == nil || !f.Off() {
		t.Error("the power did not fail")
	}
	f.Restore()
	left, _ := os.ReadDir(f.Dir)
	whole, _ := os.ReadFile(filepath.Join(f.Dir, "whole"))
	if empty, err := os.ReadFile(filepath.Join(f.Dir, "empty")); err != nil || len(left) != 2 || string(whole) != "data" || len(empty) != 0 {
		t.Errorf("it has %v, with %q and %q: %v", left, whole, empty, err)
	}
}
