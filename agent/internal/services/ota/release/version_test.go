package release

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
)

func FuzzVersionFile(f *testing.F) {
	for _, content := range []string{"# the image\r\nV7\r\n", "1.2.3", "9007199254740992", "\xff\xfe7\x00"} {
		f.Add([]byte(content))
	}
	path := filepath.Join(f.TempDir(), "version")
	f.Fuzz(func(t *testing.T, content []byte) {
		if err := os.WriteFile(path, content, 0o600); err != nil {
			t.Fatal(err)
		}
		if version, err := ReadVersion(path); err == nil && (version > maxVersion || must(ParseVersion(fmt.Sprint(version))) != version) {
			t.Errorf("took version %d", version)
		}
	})
}
