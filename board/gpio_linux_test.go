package board

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bcdir/bcdir/internal/linux"
)

func TestASystemWithoutGPIOIsToldWhy(t *testing.T) {
	for _, c := range []struct {
		arch   string
		kernel linux.Release
		want   string
	}{
		{"arm", "4.19.94", "Linux 5.10, and this kernel is 4.19.94"},
		{"mipsle", "6.6.0", "does not work on mipsle"},
		{"ppc64", "6.6.0", "does not work on ppc64"},
		{"arm", "5.10.0", "<nil>"},
		{"riscv64", "6.6.0", "<nil>"},
	} {
		if got := fmt.Sprint(gpioUnsupported(c.arch, c.kernel)); !strings.Contains(got, c.want) {
			t.Errorf("%+v: %s", c, got)
		}
	}
}

func TestAMissingChipIsBlamedOnItsDriverItsRightsOrItsName(t *testing.T) {
	dev := t.TempDir()
	expect := func(setUp error, want string) {
		t.Helper()
		if err := missingChip(dev, nil); setUp != nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q: %v, %v", want, err, setUp)
		}
	}
	expect(nil, "load the chip's driver")
	expect(os.WriteFile(filepath.Join(dev, "gpiochip0"), nil, 0o600), "gpiodetect")
	expect(os.Symlink("nowhere", filepath.Join(dev, "gpiochip1")), "60-bcdir.rules") // root can open any file that exists
}
