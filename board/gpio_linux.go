package board

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"periph.io/x/conn/v3/driver/driverreg"
	"periph.io/x/host/v3/gpioioctl"

	"github.com/bcdir/bcdir/internal/linux"
)

func findGPIO(p Pin) (line, error) {
	// periph looks for chips once. A driver that found none is in its state, not its error.
	if _, err := driverreg.Init(); err != nil {
		return nil, err
	}
	var names []string
	for _, chip := range gpioioctl.Chips {
		if chip.Name() != p.chip && chip.Label() != p.chip {
			names = append(names, fmt.Sprintf("%s (%s)", chip.Name(), chip.Label()))
			continue
		}
		if p.offset >= chip.LineCount() {
			return nil, fmt.Errorf("that chip has lines 0 to %d; see gpioinfo", chip.LineCount()-1)
		}
		return chip.ByNumber(p.offset), nil
	}
	if len(names) == 0 {
		if err := gpioUnsupported(runtime.GOARCH, linux.Running()); err != nil {
			return nil, fmt.Errorf("%w; drive this pin from a script, or name an LED as led:NAME", err)
		}
	}
	return nil, missingChip("/dev", names)
}

// gpioUnsupported says why no chip can be opened on this system, whatever its drivers.
func gpioUnsupported(arch string, kernel linux.Release) error {
	if strings.HasPrefix(arch, "mips") || strings.HasPrefix(arch, "ppc") {
		return fmt.Errorf("GPIO does not work on %s, which numbers its ioctl calls in a way that the periph library lacks", arch)
	}
	return kernel.Lacks(linux.Feature{Name: "the GPIO interface that bcdir uses", Major: 5, Minor: 10})
}

// missingChip says why a chip is not among those that are open.
func missingChip(dev string, open []string) error {
	devices, _ := filepath.Glob(filepath.Join(dev, "gpiochip*"))
	if len(devices) == 0 {
		return fmt.Errorf("no such chip is open, and %s has no gpiochip file; load the chip's driver before the agent starts", dev)
	}
	found := "no such chip is open"
	if len(open) > 0 {
		found += " (found: " + strings.Join(open, ", ") + ")"
	}
	for _, path := range devices {
		f, err := os.Open(path)
		if err != nil {
			return fmt.Errorf("%s: %w; give this user the device, as in /usr/share/bcdir/examples/60-bcdir.rules, and restart the agent", found, err)
		}
		f.Close()
	}
	return fmt.Errorf("%s; see gpiodetect for the names, and restart the agent if the chip came after it started", found)
}
