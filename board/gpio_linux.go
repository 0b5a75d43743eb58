package board

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"periph.io/x/conn/v3/driver/driverreg"
	"periph.io/x/host/v3/gpioioctl"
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
	return nil, errors.New("no such chip is open (found: " + cmp.Or(strings.Join(names, ", "), "none") +
		"); it needs Linux 5.10, and the right to use its /dev/gpiochip file when the agent starts")
}
