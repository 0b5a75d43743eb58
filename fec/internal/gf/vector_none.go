//go:build !(amd64 || arm64 || arm) || noasm

package gf

const (
	vectorName = ""
	maxRows    = 1
)

var vector = false

func mulVector(*mulArgs) { panic("gf: no vector kernel in this build") }
func sumVector(*sumArgs) { panic("gf: no vector kernel in this build") }
