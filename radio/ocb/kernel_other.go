//go:build !linux

package ocb

import "errors"

func dial() (kernel, error) { return nil, errors.New("OCB mode needs Linux") }
