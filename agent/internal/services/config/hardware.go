package config

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/bcdir/bcdir/agent/internal/syntax/units"
	"github.com/bcdir/bcdir/board"
	"github.com/bcdir/bcdir/internal/disk"
	"github.com/bcdir/bcdir/storage"
)

// hardwareSettings are the keys of [radio], [airtime] and [board]. An empty value
// means none.
var hardwareSettings = []setting{
	// A Linux 802.11p interface. With neither this nor a feed, the agent runs on any IP interface, without radio
	// readings.
	word("radio.interface", func(c *Config) *string { return &c.Radio.Interface }),
	// The channel to join, such as `"5900MHz"`. If empty, the agent uses the interface as something else has set it
	// up.
	measure("radio.frequency", "MHz", 700, 7200, func(c *Config) *int { return &c.Radio.Frequency }).orNone(),
	// The channel's width: 5MHz, 10MHz or 20MHz.
	measure("radio.width", "MHz", 5, 20, func(c *Config) *int { return &c.Radio.Width }),
	// The transmit power, from 0dBm to 44dBm. It needs `radio.frequency`. If empty, the driver chooses.
	level("radio.power", 0, 44, func(c *Config) **int { return &c.Radio.Power }),
	// The noise floor to assume while the driver reports none, such as `"-95dBm"`. Without either, the SINR is
	// unknown.
	level("radio.noise", -120, -40, func(c *Config) **int { return &c.Radio.Noise }),
	// A socket or named pipe on which [another program gives the radio's readings](boards.md#a-vendors-radio), in
	// place of `radio.interface`.
	optionalLocation("radio.feed", func(c *Config) *string { return &c.Feed }),

	// The share of time for which the node may transmit, from 0.06% to 100%. If empty, there is no limit.
	share("airtime.duty", func(c *Config) *float64 { return &c.Node.Airtime.Duty }).orNone(),
	// Whether the limit follows the channel's load by [ETSI's rule](network.md#airtime).
	toggle("airtime.adaptive", func(c *Config) *bool { return &c.Node.Airtime.Adaptive }),

	// The pin that powers the radio.
	pin("board.radio_power", func(c *Config) *board.Pin { return &c.Board.RadioPower }),
	// The pin that enables the radio.
	pin("board.radio_enable", func(c *Config) *board.Pin { return &c.Board.RadioEnable }),
	// The pin that holds the radio in reset.
	pin("board.radio_reset", func(c *Config) *board.Pin { return &c.Board.RadioReset }),
	// The pause between the steps of the radio's start, up to 10s.
	duration("board.radio_step", func(c *Config) *time.Duration { return &c.Board.RadioStep }),
	// How long the radio may hang before the agent starts it again, from 1s to 1h.
	duration("board.radio_timeout", func(c *Config) *time.Duration { return &c.Board.RadioTimeout }),
	// An LED that is lit while a peer is connected, and otherwise blinks.
	pin("board.link_led", func(c *Config) *board.Pin { return &c.Board.LinkLED }),
	// An LED that is lit while `status` has a warning.
	pin("board.fault_led", func(c *Config) *board.Pin { return &c.Board.FaultLED }),
	// A pin that is active while the ignition is on. The agent saves its state when the pin goes inactive.
	pin("board.ignition", func(c *Config) *board.Pin { return &c.Board.Ignition }),
	// A pin that goes active when the supply fails. The agent then saves its state.
	pin("board.power_fail", func(c *Config) *board.Pin { return &c.Board.PowerFail }),
	// A file that gives the temperature in thousandths of a degree, such as `/sys/class/thermal/thermal_zone0/temp`.
	optionalLocation("board.temperature", func(c *Config) *string { return &c.Board.Temperature }),
	// The temperature, from 30C to 150C, at which airtime is capped. The cap lifts once the board is 5 degrees cooler.
	measure("board.hot", "C", 30, 150, func(c *Config) *int { return &c.Board.Hot }),
	// The share of time for which a hot board may transmit.
	share("board.hot_duty", func(c *Config) *float64 { return &c.Board.HotDuty }),
	// A watchdog device, such as `/dev/watchdog`.
	optionalLocation("board.watchdog", func(c *Config) *string { return &c.Board.Watchdog }),
	// The timeout to ask of the watchdog, from 2s to 1h.
	duration("board.watchdog_timeout", func(c *Config) *time.Duration { return &c.Board.WatchdogTimeout }),
}

// checkHardware returns the section or key at fault.
func (c *Config) checkHardware() (key string, err error) {
	switch r := c.Radio; {
	case r.Interface != "" && c.Feed != "":
		return "radio.feed", errors.New("readings come from either radio.interface or a feed; leave one out")
	case r.Interface != "":
		if err := r.Check(); err != nil {
			return "radio", err
		}
	case r.Frequency != 0 || r.Power != nil || r.Noise != nil:
		return "radio", errors.New(`a frequency, power or noise needs an interface; add a line such as interface = "wlan0"`)
	}
	return "board", c.Board.Check()
}

// orNone lets a number be empty, which leaves it at zero.
func (s setting) orNone() setting {
	set, get := s.set, s.get
	zero := get(new(Config))
	s.set = func(c *Config, text string) error {
		if text == "" {
			return nil
		}
		return set(c, text)
	}
	s.get = func(c *Config) string {
		if get(c) == zero {
			return ""
		}
		return get(c)
	}
	return s
}

func optionalLocation(key string, at func(*Config) *string) setting {
	return location(key, at).orNone()
}

func pin(key string, at func(*Config) *board.Pin) setting {
	return field(key, at, board.ParsePin, board.Pin.String)
}

func duration(key string, at func(*Config) *time.Duration) setting {
	return field(key, at, units.ParseDuration, time.Duration.String)
}

func parseMeasure(text, unit string, least, most int) (int, error) {
	digits, ok := strings.CutSuffix(text, unit)
	if n, err := strconv.Atoi(strings.TrimSpace(digits)); ok && err == nil && n >= least && n <= most {
		return n, nil
	}
	return 0, fmt.Errorf("%q is not a whole number with its unit, from %d%s to %d%s", text, least, unit, most, unit)
}

func measure(key, unit string, least, most int, at func(*Config) *int) setting {
	return field(key, at,
		func(text string) (int, error) { return parseMeasure(text, unit, least, most) },
		func(n int) string { return strconv.Itoa(n) + unit })
}

// level is a power, for which zero is a value like any other.
func level(key string, least, most int, at func(*Config) **int) setting {
	return field(key, at, func(text string) (*int, error) {
		n, err := parseMeasure(text, "dBm", least, most)
		return &n, err
	}, func(n *int) string {
		if n == nil {
			return ""
		}
		return strconv.Itoa(*n) + "dBm"
	}).orNone()
}

func share(key string, at func(*Config) *float64) setting {
	return field(key, at, func(text string) (float64, error) {
		digits, ok := strings.CutSuffix(text, "%")
		if n, err := strconv.ParseFloat(strings.TrimSpace(digits), 64); ok && err == nil && n >= 0.06 && n <= 100 {
			return math.Round(n*1e4) / 1e6, nil
		}
		return 0, fmt.Errorf("%q is not a share from 0.06%% to 100%%", text)
	}, func(n float64) string { return fmt.Sprintf("%.7g%%", 100*n) })
}

// Store returns where the node keeps what it has learned.
func (c *Config) Store() *storage.Store {
	if c.StateMTD != "" {
		return storage.OpenMTD(c.StateMTD)
	}
	return storage.Open(c.Node.StateDir)
}

// Folder guards one of the node's data folders against a partition that is not mounted.
func (c *Config) Folder(path string) *disk.Folder { return disk.NewFolder(path, c.Node.MountRecord) }
