//go:build (amd64 || arm64 || arm) && !noasm

package gf

//go:noescape
func mulVector(args *mulArgs)

//go:noescape
func sumVector(args *sumArgs)
