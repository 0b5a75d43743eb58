// Package fec is the RaptorQ fountain code of RFC 6330.
//
// An [Encoder] turns a block of K source symbols into as many encoding symbols as
// are wanted, each named by its encoding symbol id (ESI). Those below K are the
// source itself, and the rest are repair symbols. A [Decoder] recovers the block
// from almost any K of them.
//
// [Transmission], [ObjectEncoder] and [ObjectDecoder] add the RFC's object layer,
// for exchanging whole objects with other RaptorQ codecs.
//
// The code repairs loss, not damage: a symbol with wrong contents gives a wrong
// block, so authenticate symbols or check the result.
//
// One Encoder or Decoder is for one goroutine at a time. Any number of them may
// run at once. Once warm, they do not allocate.
package fec

import (
	"fmt"
	"math"

	"github.com/bcdir/bcdir/fec/internal/code"
	"github.com/bcdir/bcdir/fec/internal/gf"
)

// The limits of RFC 6330.
const (
	MaxK          = code.MaxK // source symbols in a block
	MaxESI        = 1<<24 - 1 // encoding symbol id
	MaxSymbolSize = 1<<16 - 1 // bytes in a symbol
)

// Kernel names the arithmetic in use on this processor: "avx2", "neon" or "portable".
func Kernel() string { return gf.Kernel() }

func checkShape(maxK, symbolSize int) error {
	if maxK < 1 || maxK > MaxK {
		return fmt.Errorf("fec: a block of %d symbols is outside 1 to %d", maxK, MaxK)
	}
	if symbolSize < 1 || symbolSize > MaxSymbolSize {
		return fmt.Errorf("fec: a symbol of %d bytes is outside 1 to %d", symbolSize, MaxSymbolSize)
	}
	// Twice the block covers the intermediate symbols too.
	if 2*int64(maxK)*int64(gf.Pad(symbolSize)) > math.MaxInt {
		return fmt.Errorf("fec: a block of %d symbols of %d bytes does not fit this processor's address space", maxK, symbolSize)
	}
	return nil
}
