package storage

import (
	"bytes"
	"fmt"
	"io"
	"math"
	"slices"
)

const (
	// maxBlocks bounds the time of a scan. Further blocks are left alone.
	maxBlocks = 1024
	// leastBlocks holds two copies of one record, and the one being written.
	leastBlocks = 3
)

// flash is raw NOR or NAND. Writes are in whole pages, to erased blocks.
type flash interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	erase(block int) error
	isBad(block int) (bool, error)
	markBad(block int) error
}

type geometry struct{ blocks, blockSize, pageSize int }

func (g geometry) start(block int) int64 { return int64(block) * int64(g.blockSize) }
func (g geometry) pages(n int) int       { return (n + g.pageSize - 1) / g.pageSize * g.pageSize }
func (g geometry) labelOffset() int      { return g.blockSize - g.pages(labelSize) }
func (g geometry) partSize() int         { return g.labelOffset() - len(blockMagic) }

// partition is an open device, and what a scan found on it.
type partition struct {
	flash
	geometry
	good   []int              // blocks that are not marked bad, in order
	copies map[slotID]*stored // the latest complete copy in each slot
	serial uint64             // the highest found
	last   int                // the block written last, or -1
	buffer []byte             // the block examined last
}

type slotID struct {
	name [maxName]byte
	slot uint8
}

func (l label) slotID() slotID { return slotID{l.Name, l.Slot} }

// stored is one write: its parts, in the order that they were found.
type stored struct {
	serial uint64
	parts  []part
}

type part struct{ block, index, length int }

func scan(device flash, g geometry) (*partition, error) {
	p := &partition{flash: device, geometry: g, copies: map[slotID]*stored{}, last: -1}
	if g.partSize() < labelSize {
		return nil, fmt.Errorf("its erase blocks of %d bytes are too small", g.blockSize)
	}
	writes := map[uint64]*stored{}
	raw, lastPart := make([]byte, labelSize), uint16(0)
	for block := range min(g.blocks, maxBlocks) {
		if bad, err := p.isBad(block); err != nil {
			return nil, err
		} else if bad {
			continue
		}
		p.good = append(p.good, block)
		if _, err := p.ReadAt(raw, g.start(block)+int64(g.labelOffset())); err != nil {
			return nil, err
		}
		l, ok, err := decodeLabel(raw)
		if err != nil {
			return nil, err
		}
		if !ok || l.Length > uint32(g.partSize()) {
			continue
		}
		if l.Serial > p.serial || l.Serial == p.serial && l.Part > lastPart {
			p.serial, lastPart, p.last = l.Serial, l.Part, block
		}
		if writes[l.Serial] == nil {
			writes[l.Serial] = &stored{serial: l.Serial}
		}
		w := writes[l.Serial]
		if !slices.ContainsFunc(w.parts, func(known part) bool { return known.index == int(l.Part) }) {
			w.parts = append(w.parts, part{block, int(l.Part), int(l.Length)})
		}
		if old := p.copies[l.slotID()]; len(w.parts) == int(l.Parts) && (old == nil || old.serial < w.serial) {
			p.copies[l.slotID()] = w
		}
	}
	return p, nil
}

// free returns the good blocks that hold no slot's latest copy, starting after
// the one written last. Taking them in that order spreads the wear.
func (p *partition) free() []int {
	taken := map[int]bool{}
	for _, c := range p.copies {
		for _, part := range c.parts {
			taken[part.block] = true
		}
	}
	next, _ := slices.BinarySearch(p.good, p.last+1)
	return slices.DeleteFunc(slices.Concat(p.good[next:], p.good[:next]), func(block int) bool { return taken[block] })
}

// usable refuses a partition that is too small, or that holds something else, such as a boot loader, and nothing of ours.
func (p *partition) usable() error {
	if len(p.good) < leastBlocks {
		return fmt.Errorf("it has %d good erase blocks: use one with at least %d", len(p.good), leastBlocks)
	}
	if p.serial == math.MaxUint64 { // the next save would count as the oldest
		return fmt.Errorf("erase block %d has the last serial number: clear the partition with flash_erase", p.last)
	}
	if p.last >= 0 {
		return nil
	}
	return p.exclusive()
}

// exclusive names the first free block that holds another's data.
func (p *partition) exclusive() error {
	for _, block := range slices.Sorted(slices.Values(p.free())) {
		if whose, err := p.examine(block); err != nil {
			return err
		} else if whose == foreign {
			return foreignBlock(block)
		}
	}
	return nil
}

func foreignBlock(block int) error {
	return fmt.Errorf("erase block %d holds other data, and is left alone: see /proc/mtd for a wrong or overlapping partition, "+
		"or if that data is not needed, clear it with flash_erase", block)
}

// examine reads a whole block, since another's data may lie anywhere in it.
func (p *partition) examine(block int) (owner, error) {
	if p.buffer == nil {
		p.buffer = make([]byte, p.blockSize)
	}
	if _, err := p.ReadAt(p.buffer, p.start(block)); err != nil {
		return foreign, fmt.Errorf("reading block %d: %w", block, err)
	}
	return p.owner(p.buffer), nil
}

// erasable returns the free blocks that a save of needed blocks may erase, in
// their turn, with spares for those that fail. Doubtful blocks come last.
func (p *partition) erasable(needed int) ([]int, error) {
	var found [foreign + 1][]int
	for _, block := range p.free() {
		if len(found[ours]) == needed+maxFailures {
			break
		}
		whose, err := p.examine(block)
		if err != nil {
			return nil, err
		}
		found[whose] = append(found[whose], block)
	}
	blocks := slices.Concat(found[ours], found[doubtful])
	if len(blocks) >= needed {
		return blocks, nil
	}
	full := fmt.Sprintf("it is full, with %d erase blocks free and %d needed", len(blocks), needed)
	if len(found[foreign]) > 0 {
		return nil, fmt.Errorf("%s: %w", full, foreignBlock(found[foreign][0]))
	}
	return nil, fmt.Errorf("%s: use a larger one", full)
}

// claim puts the magic at the end of a block whose write was cut short. Without
// it, a second cut could erase the block's start, and leave data of no known owner.
func (p *partition) claim(block int) error {
	if _, err := p.examine(block); err != nil {
		return err
	}
	if found, _ := magicBits(p.buffer); found >= clearMagic && isErased(p.buffer[p.labelOffset():]) {
		_ = p.program(p.start(block)+int64(p.labelOffset()), []byte(blockMagic)) // the erase may work even so
	}
	return nil
}

// fill erases a block and writes one part of a copy to it.
func (p *partition) fill(block int, l label, data []byte) error {
	if err := p.claim(block); err != nil {
		return err
	}
	if err := p.erase(block); err != nil {
		return fmt.Errorf("erasing block %d: %w", block, err)
	}
	err := p.program(p.start(block), append([]byte(blockMagic), data...))
	if err == nil {
		err = p.program(p.start(block)+int64(p.labelOffset()), l.encode())
	}
	if err != nil {
		return fmt.Errorf("writing block %d: %w", block, err)
	}
	return nil
}

// program writes whole pages, and reads them back.
func (p *partition) program(offset int64, data []byte) error {
	data = append(data, bytes.Repeat([]byte{0xff}, p.pages(len(data))-len(data))...)
	if _, err := p.WriteAt(data, offset); err != nil {
		return err
	}
	found := make([]byte, len(data))
	if _, err := p.ReadAt(found, offset); err != nil {
		return err
	}
	if !bytes.Equal(found, data) {
		return errMisread
	}
	return nil
}
