//go:build !linux

package ocb

import "errors"

// errRFKill never occurs, since only Linux has it.
var errRFKill = errors.New("the radio is switched off")

func dial() (kernel, error) { return nil, errors.New("OCB mode needs Linux") }
