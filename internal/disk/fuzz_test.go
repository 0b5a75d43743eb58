package disk

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
)

// Whatever the system's tables and the record hold, a folder is either usable or absent.
func FuzzMountsAndRecord(f *testing.F) {
	f.Add("1 0 8:1 / / rw - ext4 a rw\n2 1 8:1 /a\\040b /a\\040b rw - ext4 a rw\n", "LABEL=data /data ext4 defaults\n# none\n", `{"version":1,"folders":{"/a":{"mount":"/data","keep":true}}}`)
	f.Add("1 1 0:0 . . - autofs ", "a / swap", `{"version":2}`)
	dir := f.TempDir()
	f.Fuzz(func(t *testing.T, mountinfo, fstab, record string) {
		save := func(name, content string) string {
			if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600); err != nil {
				t.Fatal(err)
			}
			return filepath.Join(dir, name)
		}
		folder := NewFolder(filepath.Join(dir, "state"), save("record", record))
		folder.system = system{save("mountinfo", mountinfo), save("fstab", fstab)}
		if err := folder.Check(); err != nil && !errors.Is(err, ErrAbsent) {
			t.Error(err)
		}
		if places, _ := readRecord(folder.record); places == nil {
			t.Error("the record gave a table that cannot be added to")
		}
	})
}
