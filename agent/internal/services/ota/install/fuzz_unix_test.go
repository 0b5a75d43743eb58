//go:build unix

package install

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/bcdir/bcdir/internal/disk"
	"github.com/bcdir/bcdir/storage"
)

// A session names the processes that may be signalled, so it must never name init, or a group by a negative number.
func FuzzSessionAndResult(f *testing.F) {
	f.Add([]byte(`{"boot":"b","id":7,"installer":8}1}`))
	f.Add([]byte(`{"id":-1,"installer":1}`))
	f.Add([]byte(`{"run":"r","verdict":"done","reason":""}`))
	dir := f.TempDir()
	defer disk.Intercept(dir, func(*os.File) error { return nil })()
	f.Fuzz(func(t *testing.T, content []byte) {
		path := filepath.Join(dir, "lock")
		written := os.WriteFile(path, content, 0o600)
		lock, err := os.Open(path)
		if err := errors.Join(written, err); err != nil {
			t.Fatal(err)
		}
		defer lock.Close()
		if s := loadSession(lock); s.parent || s.ID < 0 || s.ID == 1 || s.Installer < 0 || s.Installer == 1 {
			t.Errorf("took %+v", s)
		}
		if storage.Open(dir).Save(resultRecord, resultVersion, content) == nil {
			if r, err := LoadResult(dir, "r"); err != nil || r.Run != "r" {
				t.Errorf("took %+v: %v", r, err)
			}
		}
	})
}
