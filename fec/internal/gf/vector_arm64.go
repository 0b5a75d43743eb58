//go:build !noasm

package gf

import "golang.org/x/sys/cpu"

const (
	vectorName = "neon"
	maxRows    = 4
)

var vector = cpu.ARM64.HasASIMD
