package fec

import (
	"encoding/binary"
	"fmt"

	"github.com/bcdir/bcdir/fec/internal/code"
)

const (
	transmissionSize = 12  // bytes of an encoded Transmission
	payloadIDSize    = 4   // bytes before a packet's symbols: block number and ESI
	maxBlocks        = 255 // Z is a positive 8-bit number
)

// Transmission is the FEC Object Transmission Information of RFC 6330 section 3.3:
// how an object is cut into blocks and symbols. Both ends must have the same.
type Transmission struct {
	Length     int64 // F, bytes in the object
	SymbolSize int   // T, a multiple of Alignment
	Blocks     int   // Z, source blocks
	SubBlocks  int   // N, in each source block
	Alignment  int   // Al, which divides every sub-symbol's size
}

// NewTransmission cuts an object as section 4.3 recommends, so that no sub-block is
// larger than workingMemory bytes. The alignment is 4, or 1 if symbolSize is not a
// multiple of 4, and a sub-symbol is at least 8 times that.
func NewTransmission(length int64, symbolSize, workingMemory int) (Transmission, error) {
	t := Transmission{Length: length, SymbolSize: symbolSize, Blocks: 1, SubBlocks: 1, Alignment: 4}
	if symbolSize%4 != 0 {
		t.Alignment = 1
	}
	if err := t.checkSizes(); err != nil {
		return Transmission{}, err
	}
	units := int64(symbolSize / t.Alignment)
	largestK := func(subBlocks int) int64 {
		return int64(code.Floor(workingMemory / (t.Alignment * int(ceilDiv(units, int64(subBlocks))))))
	}
	k := largestK(max(1, int(units/8)))
	if k == 0 || ceilDiv(t.symbols(), k) > maxBlocks {
		return Transmission{}, fmt.Errorf("fec: %d bytes of working memory are too few for an object of %d bytes", workingMemory, length)
	}
	t.Blocks = int(ceilDiv(t.symbols(), k))
	for largestK(t.SubBlocks) < int64(t.SourceSymbols(0)) {
		t.SubBlocks++
	}
	return t, nil
}

// ceilDiv rounds a/b up, for positive a and b.
func ceilDiv(a, b int64) int64 { return (a-1)/b + 1 }

// partition cuts total into nearly equal parts, longer ones first (section
// 4.4.1.2), and returns where part i starts and how long it is.
func partition(total int64, parts, i int) (start int64, length int) {
	short, long := total/int64(parts), int(total%int64(parts))
	start, length = short*int64(i)+int64(min(i, long)), int(short)
	if i < long {
		length++
	}
	return start, length
}

func (t Transmission) symbols() int64 { return ceilDiv(t.Length, int64(t.SymbolSize)) }

// SourceSymbols returns K for a block, or 0 if there is no such block.
func (t Transmission) SourceSymbols(block int) int {
	if block < 0 || block >= t.Blocks || t.check() != nil {
		return 0
	}
	_, k := partition(t.symbols(), t.Blocks, block)
	return k
}

func (t Transmission) checkSizes() error {
	if err := checkShape(1, t.SymbolSize); err != nil {
		return err
	}
	if most := maxBlocks * MaxK * int64(t.SymbolSize); t.Length < 1 || t.Length > most {
		return fmt.Errorf("fec: an object of %d bytes is outside 1 to %d, the most for %d-byte symbols", t.Length, most, t.SymbolSize)
	}
	return nil
}

func (t Transmission) check() error {
	if err := t.checkSizes(); err != nil {
		return err
	}
	if t.Alignment < 1 || t.Alignment > 255 || t.SymbolSize%t.Alignment != 0 {
		return fmt.Errorf("fec: alignment %d is outside 1 to 255 or does not divide the symbol size, %d", t.Alignment, t.SymbolSize)
	}
	if least, most := ceilDiv(t.symbols(), MaxK), min(t.symbols(), maxBlocks); int64(t.Blocks) < least || int64(t.Blocks) > most {
		return fmt.Errorf("fec: %d source blocks is outside %d to %d for an object of %d symbols", t.Blocks, least, most, t.symbols())
	}
	if most := t.SymbolSize / t.Alignment; t.SubBlocks < 1 || t.SubBlocks > most {
		return fmt.Errorf("fec: %d sub-blocks is outside 1 to %d", t.SubBlocks, most)
	}
	return nil
}

// MarshalBinary returns the 12-byte encoding of section 3.3.
func (t Transmission) MarshalBinary() ([]byte, error) {
	if err := t.check(); err != nil {
		return nil, err
	}
	b := binary.BigEndian.AppendUint64(make([]byte, 0, transmissionSize), uint64(t.Length)<<24|uint64(t.SymbolSize))
	return binary.BigEndian.AppendUint32(b, uint32(t.Blocks)<<24|uint32(t.SubBlocks)<<8|uint32(t.Alignment)), nil
}

// UnmarshalBinary reads and checks the 12-byte encoding. It leaves t alone on error.
func (t *Transmission) UnmarshalBinary(b []byte) error {
	if len(b) != transmissionSize {
		return fmt.Errorf("fec: transmission information has %d bytes, not %d", len(b), transmissionSize)
	}
	read := Transmission{
		Length:     int64(binary.BigEndian.Uint64(b) >> 24),
		SymbolSize: int(binary.BigEndian.Uint16(b[6:])),
		Blocks:     int(b[8]),
		SubBlocks:  int(binary.BigEndian.Uint16(b[9:])),
		Alignment:  int(b[11]),
	}
	if err := read.check(); err != nil {
		return err
	}
	*t = read
	return nil
}

// blockOf returns the part of the object that a block covers, without padding.
func (t Transmission) blockOf(object []byte, block int) []byte {
	first, k := partition(t.symbols(), t.Blocks, block)
	rest := object[first*int64(t.SymbolSize):]
	return rest[:min(len(rest), k*t.SymbolSize)]
}

// eachSubSymbol visits the pieces of a block of k symbols. A piece of n bytes is at
// one offset in the block as the object has it, and at another in its symbols.
func (t Transmission) eachSubSymbol(k int, visit func(inObject, inSymbols, n int)) {
	for sub := range t.SubBlocks {
		first, units := partition(int64(t.SymbolSize/t.Alignment), t.SubBlocks, sub)
		offset, n := int(first)*t.Alignment, units*t.Alignment
		for i := range k {
			visit(k*offset+i*n, i*t.SymbolSize+offset, n)
		}
	}
}

// unpadded returns how many bytes of a source symbol come from the object. The
// rest, at its end, are padding.
func (t Transmission) unpadded(block, esi int) int {
	first, k := partition(t.symbols(), t.Blocks, block)
	length, total := t.Length-first*int64(t.SymbolSize), 0
	for sub := range t.SubBlocks {
		offset, units := partition(int64(t.SymbolSize/t.Alignment), t.SubBlocks, sub)
		n := int64(units * t.Alignment)
		total += int(max(0, min(n, length-int64(k)*offset*int64(t.Alignment)-int64(esi)*n)))
	}
	return total
}
