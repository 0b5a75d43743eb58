//go:build !linux

package board

import (
	"errors"
	"time"
)

var errNotLinux = errors.New("it needs Linux")

func findGPIO(Pin) (line, error) { return nil, errNotLinux }

func openWatchdog(string, time.Duration) (watchdog, time.Duration, error) { return nil, 0, errNotLinux }

func probeWatchdog(string) error { return errNotLinux }
