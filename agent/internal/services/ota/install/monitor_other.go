//go:build !unix

package install

import "errors"

// SuperviseIfAsked does nothing.
func SuperviseIfAsked() {}

// A Monitor needs Unix, so here it runs nothing.
type Monitor struct{}

// Start always fails.
func (*Monitor) Start(Job, func()) error { return errors.New("installers run only on Unix") }

// Running is always false.
func (*Monitor) Running(Installer, string, string) (bool, error) { return false, nil }

// Close does nothing.
func (*Monitor) Close() {}
