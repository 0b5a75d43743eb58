package ocb

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
)

// Config describes an interface and its channel.
type Config struct {
	// Interface is the network interface, such as wlan0.
	Interface string
	// Frequency is the channel's centre in MHz. If it is zero, the interface is
	// adopted as something else has set it up, and nothing is changed.
	Frequency int
	// Width is 5, 10 or 20 MHz. The default is 10.
	Width int
	// Power is the transmit power in dBm. If nil, it is left to the driver.
	Power *int
	// Noise is the noise floor in dBm to assume while the driver reports none.
	// If nil, the SINR is then unknown.
	Noise *int
}

func (c Config) width() int { return cmp.Or(c.Width, 10) }

// Check reports the first reason for which [Open] would refuse c.
func (c Config) Check() error {
	switch {
	case c.Interface == "" || len(c.Interface) > 15 || strings.ContainsAny(c.Interface, "/: "):
		return fmt.Errorf("%q is not the name of an interface, such as wlan0", c.Interface)
	case c.Frequency < 0:
		return fmt.Errorf("the frequency %d MHz is negative", c.Frequency)
	case c.width() != 5 && c.width() != 10 && c.width() != 20:
		return fmt.Errorf("the width %d MHz is not 5, 10 or 20", c.Width)
	case c.Frequency == 0 && c.Power != nil:
		return errors.New("a power needs a frequency, since an adopted interface is not changed")
	}
	return nil
}

// channel is what the regulatory domain and the driver say of one frequency.
type channel struct {
	listed, disabled, noIR, radar, no10MHz, no20MHz bool
	maxPower                                        int // dBm
}

// capabilities is what a radio can do at one frequency.
type capabilities struct {
	ocb bool
	// half and quarter say that the driver has channels of 10 and of 5 MHz.
	half, quarter bool
	channel
}

// permits says why the radio may not transmit so. The kernel itself lets an OCB
// interface join a channel on which it must not start a transmission.
func (c capabilities) permits(frequency, width int, power *int) error {
	const domain = "; check the country with iw reg get, and that its rules cover the channel"
	var why string
	switch {
	case !c.ocb:
		return errors.New("its driver has no OCB mode; use one that has, such as ath9k")
	case width == 10 && !c.half, width == 5 && !c.quarter:
		return fmt.Errorf("its driver or kernel has no channels of %d MHz; use one that has, such as ath9k, or set a width of 20 MHz on every unit", width)
	case !c.listed:
		why = "its driver has no such channel; see iw phy, and for 5.9 GHz use a driver with 802.11p patches"
	case c.disabled:
		why = "the regulatory domain disables it" + domain
	case c.noIR:
		why = "the regulatory domain forbids starting a transmission there (no IR)" + domain
	case c.radar:
		why = "it needs radar detection, which OCB lacks; choose another"
	case width == 10 && c.no10MHz, width == 20 && c.no20MHz:
		why = fmt.Sprintf("the regulatory domain forbids a width of %d MHz there; choose another width", width)
	case power != nil && *power > c.maxPower:
		why = fmt.Sprintf("%d dBm is over its limit of %d dBm; lower the power", *power, c.maxPower)
	default:
		return nil
	}
	return fmt.Errorf("%d MHz is refused: %s", frequency, why)
}
