package hardware

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestSmallSocketBuffersGetTheirMend(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "rmem_max"), []byte("212992\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if got := examineBuffers(dir, 12e6); len(got) != 1 || !got[0].OK {
		t.Errorf("at 12 Mbit/s: %+v", got)
	}
	if got := examineBuffers(dir, 27e6); got[0].OK || !strings.Contains(got[0].Detail, "sysctl -w net.core.rmem_max=337500") {
		t.Errorf("at 27 Mbit/s: %+v", got)
	}
}
