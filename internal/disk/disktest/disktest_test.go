package disktest_test

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/bcdir/bcdir/internal/disk"
	"github.com/bcdir/bcdir/internal/disk/disktest"
)

func TestOnlyWhatWasSyncedIsSureToSurvive(t *testing.T) {
	for _, c := range []struct {
		file, folder bool
		want         []string
	}{
		{false, false, []string{"", "\x00\x00\x00", "new", "old"}},
		{true, false, []string{"new", "old"}},
		{false, true, []string{"", "\x00\x00\x00", "new"}},
		{true, true, []string{"new"}},
	} {
		d := disktest.New(t)
		check := func(err error) {
			if err != nil {
				t.Fatal(err)
			}
		}
		path := filepath.Join(d.Dir, "record")
		check(os.WriteFile(path, []byte("old"), 0o600))
		d.Settle()
		f, err := os.Create(path + ".tmp")
		check(err)
		_, err = f.WriteString("new")
		if check(err); c.file {
			check(disk.Sync(f))
		}
		check(f.Close())
		if check(os.Rename(f.Name(), path)); c.folder {
			check(disk.SyncDir(d.Dir))
		}
		found := map[string]bool{}
		for cut := range d.Cuts() {
			data, err := os.ReadFile(filepath.Join(cut.Dir, "record"))
			if check(err); cut.Step == d.Step() {
				found[string(data)] = true
			}
		}
		if got := slices.Sorted(maps.Keys(found)); !slices.Equal(got, c.want) {
			t.Errorf("file synced %v, folder synced %v: the record may hold %q, want %q", c.file, c.folder, got, c.want)
		}
	}
}
