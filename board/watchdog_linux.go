package board

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

type watchdogDevice struct{ file *os.File }

// openWatchdog arms the device, and returns the timeout that it took.
func openWatchdog(path string, timeout time.Duration) (watchdog, time.Duration, error) {
	if err := probeWatchdog(path); err != nil {
		return nil, 0, err
	}
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	if errors.Is(err, unix.EBUSY) {
		return nil, 0, errors.New("another program feeds it, as systemd and procd do; leave it to that one")
	} else if err != nil {
		return nil, 0, err
	}
	fd := int(f.Fd())
	if _, err := unix.IoctlGetWatchdogInfo(fd); err != nil {
		f.Close()
		return nil, 0, errNoWatchdog
	}
	_ = unix.IoctlSetPointerInt(fd, unix.WDIOC_SETTIMEOUT, int(timeout/time.Second)) // some have a fixed one
	seconds, err := unix.IoctlGetUint32(fd, unix.WDIOC_GETTIMEOUT)
	if err != nil || seconds == 0 {
		seconds = 1
	}
	return watchdogDevice{f}, time.Duration(seconds) * time.Second, nil
}

var errNoWatchdog = errors.New("it is not a watchdog; name a device such as /dev/watchdog")

// probeWatchdog does not open the device, which would arm it.
func probeWatchdog(path string) error {
	if err := unix.Access(path, unix.W_OK); err != nil {
		return fmt.Errorf("%w; load its driver, and let this user write to it", err)
	}
	if info, err := os.Stat(path); err != nil || info.Mode()&fs.ModeCharDevice == 0 {
		return errNoWatchdog
	}
	return nil
}

func (w watchdogDevice) feed() error { return unix.IoctlWatchdogKeepalive(int(w.file.Fd())) }

func (w watchdogDevice) disarm() {
	_, _ = w.file.WriteString("V") // the "magic close"; a device that ignores it stays armed
	w.file.Close()
}
