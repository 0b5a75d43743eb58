//go:build !noasm

package gf

import "golang.org/x/sys/cpu"

const (
	vectorName = "avx2"
	maxRows    = 5
)

var vector = cpu.X86.HasAVX2
