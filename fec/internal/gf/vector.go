//go:build amd64 && !noasm

package gf

//go:noescape
func mulVector(args *mulArgs)

//go:noescape
func sumVector(args *sumArgs)
