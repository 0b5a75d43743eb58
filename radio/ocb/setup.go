package ocb

import (
	"errors"
	"fmt"
	"io/fs"
	"syscall"
)

// Probe says whether [Open] could use the interface and its channel now, and if
// not, how to mend that. It changes nothing.
func Probe(c Config) error {
	if err := c.Check(); err != nil {
		return err
	}
	k, err := dial()
	if err != nil {
		return c.fault(err)
	}
	defer k.close()
	l, err := k.find(c.Interface)
	if err == nil {
		err = c.permitted(k, l)
	}
	return c.fault(err)
}

func (c Config) fault(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("radio %s: %w", c.Interface, err)
}

// refusal is a channel that the rules forbid, as opposed to a failure to ask.
type refusal struct{ error }

// permitted checks the channel to join, or else the one that l has joined.
func (c Config) permitted(k kernel, l link) error {
	frequency, width := c.Frequency, c.width()
	if frequency == 0 {
		if frequency, width = l.frequency, l.width; !l.joined() {
			return errors.New("it has not joined an OCB channel; give a frequency, or join one with iw")
		}
	}
	can, err := k.capabilities(l, frequency)
	if err != nil {
		return failed("reading its channels", err)
	}
	if err := can.permits(frequency, width, c.Power); err != nil {
		return refusal{err}
	}
	return nil
}

func (l link) joined() bool { return l.up && l.ocb && l.frequency != 0 }

// settled reports whether l is as c asks.
func (c Config) settled(l link) bool {
	if c.Frequency == 0 {
		return l.joined()
	}
	loud := c.Power != nil && l.power != nil && *l.power > *c.Power
	return l.joined() && l.frequency == c.Frequency && l.width == c.width() && !loud
}

// setUp brings l to what c asks, and returns its state as read back.
func (c Config) setUp(k kernel, l link) (link, error) {
	if err := c.permitted(k, l); err != nil || c.Frequency == 0 {
		if _, refused := errors.AsType[refusal](err); refused && l.joined() && l.frequency == c.Frequency {
			err = errors.Join(err, failed("leaving the channel", k.leave(l)))
		}
		return l, err
	}
	stays := l.joined() && l.frequency == c.Frequency && l.width == c.width()
	for _, step := range []struct {
		needed bool
		what   string
		do     func() error
	}{
		{l.joined() && !stays, "leaving its old channel", func() error { return k.leave(l) }},
		{!l.ocb && l.up, "taking it down", func() error { return k.setUp(l, false) }},
		{!l.ocb, "setting OCB mode", func() error { return k.setOCB(l) }},
		{!l.ocb || !l.up, "bringing it up", func() error { return k.setUp(l, true) }},
		{c.Power != nil, "setting its power", func() error { return k.setPower(l, *c.Power) }},
		{!stays, fmt.Sprintf("joining %d MHz, %d MHz wide", c.Frequency, c.width()), func() error { return k.join(l, c.Frequency, c.width()) }},
	} {
		if step.needed {
			if err := step.do(); err != nil {
				return l, failed(step.what, err)
			}
		}
	}
	l, err := k.find(c.Interface)
	if err == nil && !c.settled(l) {
		err = fmt.Errorf("its driver did not keep the channel and power that were set; see iw dev %s info, and stop any network manager that uses it", l.name)
	}
	return l, err
}

// failed adds the likely mend to an error from the kernel.
func failed(what string, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%s: %w; run with CAP_NET_ADMIN, or set it up with iw and give no frequency", what, err)
	case errors.Is(err, errRFKill):
		return fmt.Errorf("%s: %w; run rfkill unblock wlan", what, err)
	case errors.Is(err, syscall.EBUSY):
		return fmt.Errorf("%s: %w; stop whatever else uses this radio", what, err)
	case errors.Is(err, syscall.EINVAL), errors.Is(err, errors.ErrUnsupported):
		return fmt.Errorf("%s: %w; its driver or kernel may lack this width, so try another", what, err)
	}
	return fmt.Errorf("%s: %w: %w; see dmesg", what, ErrAbsent, err)
}
