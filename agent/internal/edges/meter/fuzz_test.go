package meter

import (
	"os"
	"testing"

	"github.com/bcdir/bcdir/internal/disk"
	"github.com/bcdir/bcdir/storage"
)

// Whatever the record holds, the cap of 1,000 bytes closes the paths once that much more has been counted.
func FuzzRecord(f *testing.F) {
	f.Add([]byte(`{"date":"2030-05-05","day_bytes":10,"month_bytes":50}`))
	f.Add([]byte(`{"date":"9","day_bytes":-1}`))
	f.Add([]byte(`{"day_bytes":9223372036854775807,"month_bytes":9223372036854775807}`))
	dir := f.TempDir()
	defer disk.Intercept(dir, func(*os.File) error { return nil })()
	f.Fuzz(func(t *testing.T, payload []byte) {
		if storage.Open(dir).Save(recordName, recordVersion, payload) != nil {
			return
		}
		m, _ := open(dir, 1000)
		if m.Add(1000); m.Allow() == nil {
			t.Errorf("the paths are open at %+v", m.Count())
		}
	})
}
