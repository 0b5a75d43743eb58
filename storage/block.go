package storage

import (
	"bytes"
	"math/bits"
	"slices"
)

// owner says whose data an erase block holds.
type owner int

const (
	// ours is a block that is erased, or holds only what this package wrote.
	ours owner = iota
	// doubtful is a block that is all but erased, and has no magic. A power cut
	// can leave that, and so could a few bytes of another's.
	doubtful
	// foreign is any other block.
	foreign
)

const (
	// clearMagic is how many of the magic's 78 zero bits show that it was written.
	clearMagic = 20
	// strayBits is how many zero bits in 16 bytes can be the work of worn cells.
	strayBits = 7
)

// owner judges a whole block. Writing only clears bits and erasing only sets them, so
// what a power cut leaves of the magic has no zero bit that the magic lacks. The magic
// stands at both ends of a block, so an erase that is cut short leaves some of it.
func (g geometry) owner(block []byte) owner {
	raw := block[g.labelOffset():][:labelSize]
	head, headFits := magicBits(block)
	tail, tailFits := magicBits(raw)
	if !headFits || !tailFits {
		return foreign
	}
	if l, ok, _ := decodeLabel(raw); ok && l.Length <= uint32(g.partSize()) {
		gap, rest := block[len(blockMagic)+int(l.Length):g.labelOffset()], block[g.labelOffset()+labelSize:]
		if max(densest(gap), densest(rest)) > strayBits {
			return foreign
		}
		return ours
	}
	trace, density := max(head, tail), densest(block)
	switch {
	case trace >= clearMagic, density == 0:
		return ours
	case density <= strayBits+3*trace: // the data has faded as far as the magic has
		return doubtful
	case isErased(block[:g.pageSize/2]) && isErased(block[g.pageSize:]) && g.pageSize > 2*len(blockMagic): // half of a first page
		return doubtful
	}
	return foreign
}

// magicBits counts the magic's zero bits that b begins with. It fits if it has no
// other zero bit, or if it is the magic or erased but for a worn cell or two.
func magicBits(b []byte) (found int, fits bool) {
	stray := 0
	for i := range len(blockMagic) {
		found += bits.OnesCount8(^b[i] &^ blockMagic[i])
		stray += bits.OnesCount8(^b[i] & blockMagic[i])
	}
	return found, stray == 0 || stray <= 2 && (found <= 2 || found >= 3*clearMagic)
}

// densest returns the most zero bits in any of b's runs of 16 bytes.
func densest(b []byte) (most int) {
	for run := range slices.Chunk(b, 16) {
		zeros := 0
		for _, c := range run {
			zeros += bits.OnesCount8(^c)
		}
		most = max(most, zeros)
	}
	return most
}

func isErased(b []byte) bool { return bytes.Count(b, []byte{0xff}) == len(b) }
