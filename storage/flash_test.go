package storage

import (
	"bytes"
	"maps"
	"slices"
	"syscall"
	"testing"
)

// fakeFlash is NAND that loses power. Each erase and each page is a step.
type fakeFlash struct {
	geometry
	t          *testing.T
	cells      []byte
	bad, worn  map[int]bool
	erases     []int
	programmed int

	steps, cut int // the power fails during step cut, if that is not zero
	tear       func(cells, wanted []byte)
}

// flashTears are the ways in which an erase or a write can be cut short.
var flashTears = []func(cells, wanted []byte){
	func(_, _ []byte) {},
	func(cells, wanted []byte) { copy(cells, wanted) },
	func(cells, wanted []byte) { copy(cells[:len(cells)/2], wanted) },
	func(cells, wanted []byte) { copy(cells[len(cells)/2:], wanted[len(cells)/2:]) },
	func(cells, wanted []byte) {
		for i := range cells {
			cells[i] = cells[i]&0x55 | wanted[i]&0xaa
		}
	},
}

func newFakeFlash(t *testing.T, blocks int) *fakeFlash {
	g := geometry{blocks: blocks, blockSize: 1024, pageSize: 256}
	return &fakeFlash{
		geometry: g, t: t, cells: erased(blocks * g.blockSize),
		bad: map[int]bool{}, worn: map[int]bool{}, erases: make([]int, blocks),
	}
}

func erased(n int) []byte { return bytes.Repeat([]byte{0xff}, n) }

func (f *fakeFlash) store() *Store {
	return &Store{medium: rawFlash{"mtd", func(string, bool) (flash, geometry, error) { return f, f.geometry, nil }}}
}

func (f *fakeFlash) reboot() *fakeFlash {
	next := newFakeFlash(f.t, f.blocks)
	next.cells, next.bad, next.worn = slices.Clone(f.cells), maps.Clone(f.bad), maps.Clone(f.worn)
	return next
}

func (f *fakeFlash) dead() bool { return f.cut > 0 && f.steps >= f.cut }

func (f *fakeFlash) step(offset int, wanted []byte) error {
	block, cells := offset/f.blockSize, f.cells[offset:][:len(wanted)]
	if f.bad[block] {
		f.t.Fatalf("bad block %d was used", block)
	}
	if f.dead() || f.worn[block] {
		return syscall.EIO
	}
	if f.steps++; f.dead() {
		f.tear(cells, wanted)
		return syscall.EIO
	}
	copy(cells, wanted)
	return nil
}

func (f *fakeFlash) erase(block int) error {
	f.erases[block]++
	return f.step(block*f.blockSize, erased(f.blockSize))
}

func (f *fakeFlash) WriteAt(b []byte, offset int64) (int, error) {
	at := int(offset)
	if rest := f.cells[at : (at/f.blockSize+1)*f.blockSize]; at%f.pageSize != 0 || len(b)%f.pageSize != 0 || !bytes.Equal(rest, erased(len(rest))) {
		f.t.Fatalf("%d bytes at %d are not whole erased pages, in order", len(b), at)
	}
	for page := range slices.Chunk(b, f.pageSize) {
		if err := f.step(at, page); err != nil {
			return 0, err
		}
		at, f.programmed = at+len(page), f.programmed+len(page)
	}
	return len(b), nil
}

func (f *fakeFlash) markBad(block int) error {
	f.bad[block] = !f.dead()
	return nil
}

func (f *fakeFlash) ReadAt(b []byte, offset int64) (int, error) {
	return copy(b, f.cells[offset:]), nil
}
func (f *fakeFlash) isBad(block int) (bool, error) { return f.bad[block], nil }
func (f *fakeFlash) Close() error                  { return nil }
