package board

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/rs/zerolog"
)

// Config describes a board. Every part is optional.
type Config struct {
	// The radio's lines. It is started by asserting RadioReset with the others
	// off, then RadioPower, then RadioEnable, and then releasing RadioReset.
	RadioPower, RadioEnable, RadioReset Pin
	// RadioStep is the pause after each of those steps. The default is 100 ms.
	RadioStep time.Duration
	// RadioTimeout is how long the radio may hang before it is started again.
	// It doubles while that does not help, up to 16 times. The default is 30 s.
	RadioTimeout time.Duration

	// LinkLED is lit while a peer is connected, and otherwise blinks.
	// FaultLED is lit while there is a fault.
	LinkLED, FaultLED Pin

	// State is saved when Ignition goes inactive, or PowerFail active.
	Ignition, PowerFail Pin

	// Temperature is a file that holds thousandths of a degree Celsius, as in
	// /sys/class/thermal and /sys/class/hwmon.
	Temperature string
	// From Hot degrees Celsius, until it is 5 degrees cooler, airtime is capped
	// at HotDuty. The defaults are 85 and 0.05.
	Hot     int
	HotDuty float64

	// Watchdog is a device such as /dev/watchdog.
	Watchdog string
	// WatchdogTimeout is asked of the device. The default is 60 s.
	WatchdogTimeout time.Duration

	// Log receives the board's events. If nil, it is silent.
	Log *zerolog.Logger
}

// WithDefaults returns c with every zero value replaced by its default.
func (c Config) WithDefaults() Config {
	c.RadioStep = cmp.Or(c.RadioStep, 100*time.Millisecond)
	c.RadioTimeout = cmp.Or(c.RadioTimeout, 30*time.Second)
	c.Hot, c.HotDuty = cmp.Or(c.Hot, 85), cmp.Or(c.HotDuty, 0.05)
	c.WatchdogTimeout = cmp.Or(c.WatchdogTimeout, time.Minute)
	return c
}

// role is a pin and what it is for.
type role struct {
	Pin
	name string
}

func (c Config) roles() []role {
	return []role{
		{c.RadioPower, "radio power"}, {c.RadioEnable, "radio enable"}, {c.RadioReset, "radio reset"},
		{c.LinkLED, "link LED"}, {c.FaultLED, "fault LED"}, {c.Ignition, "ignition"}, {c.PowerFail, "power fail"},
	}
}

// Check reports the first reason for which [Start] would refuse c.
func (c Config) Check() error {
	c = c.WithDefaults()
	used := map[Pin]string{}
	for _, r := range c.roles() {
		r.activeLow = false
		switch other := used[r.Pin]; {
		case r.Pin == Pin{}:
		case other != "":
			return fmt.Errorf("%s is both the %s and the %s pin", r.Pin, other, r.name)
		case r.led != "" && !strings.HasSuffix(r.name, "LED"):
			return fmt.Errorf("the %s pin must be a GPIO line, and %s is not", r.name, r.Pin)
		}
		used[r.Pin] = r.name
	}
	switch {
	case c.RadioStep < 0 || c.RadioStep > 10*time.Second:
		return fmt.Errorf("a radio step of %v is outside 0 to 10s", c.RadioStep)
	case c.RadioTimeout < time.Second || c.RadioTimeout > time.Hour:
		return fmt.Errorf("a radio timeout of %v is outside 1s to 1h", c.RadioTimeout)
	case !(c.HotDuty > 0 && c.HotDuty <= 1):
		return fmt.Errorf("a duty cycle of %g%% when hot is outside 0 to 100%%", 100*c.HotDuty)
	case c.WatchdogTimeout < 2*time.Second || c.WatchdogTimeout > time.Hour:
		return fmt.Errorf("a watchdog timeout of %v is outside 2s to 1h", c.WatchdogTimeout)
	}
	return nil
}

// Pin is a GPIO line or a kernel LED. The zero value is no pin.
type Pin struct {
	chip      string
	offset    int
	led       string
	activeLow bool
}

// ParsePin reads CHIP:OFFSET or led:NAME, which " active-low" may follow. CHIP is
// a name such as gpiochip0, or a label. NAME is one of /sys/class/leds. An empty
// text is no pin.
func ParsePin(text string) (p Pin, err error) {
	if text == "" {
		return p, nil
	}
	name, low := strings.CutSuffix(text, " active-low")
	name, p.activeLow = strings.TrimSpace(name), low
	if led, ok := strings.CutPrefix(name, "led:"); ok && strings.Trim(led, ".") != "" && !strings.ContainsAny(led, "/ ") {
		p.led = led
		return p, nil
	}
	if i := strings.LastIndexByte(name, ':'); i > 0 {
		if offset, err := strconv.ParseUint(name[i+1:], 10, 16); err == nil {
			p.chip, p.offset = strings.TrimPrefix(name[:i], "/dev/"), int(offset)
			return p, nil
		}
	}
	return Pin{}, errors.New(strconv.Quote(text) + ` is not a pin, such as "gpiochip0:17", "gpiochip0:17 active-low" or "led:green:status"`)
}

// String writes p as [ParsePin] reads it.
func (p Pin) String() (text string) {
	if p.led != "" {
		text = "led:" + p.led
	} else if p.chip != "" {
		text = p.chip + ":" + strconv.Itoa(p.offset)
	}
	if p.activeLow {
		text += " active-low"
	}
	return text
}
