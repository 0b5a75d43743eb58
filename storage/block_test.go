package storage

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

const others = "U-Boot environment: bootcmd=run flash"

func (f *fakeFlash) block(n int) []byte { return f.cells[n*f.blockSize:][:f.blockSize] }

// keeps saves round the partition several times, and fails if the block changes.
func keeps(t *testing.T, f *fakeFlash, block int) {
	t.Helper()
	before := slices.Clone(f.block(block))
	for i := range 3 * f.blocks {
		save(t, f.store(), fmt.Sprint(i))
	}
	if !bytes.Equal(f.block(block), before) || onFlash(t, f, "r") != fmt.Sprint(3*f.blocks-1) {
		t.Fatalf("block %d changed, or the last save was lost", block)
	}
}

func namesBlock(err error, block int) bool {
	return err != nil && strings.Contains(err.Error(), fmt.Sprintf("erase block %d holds other data", block)) && strings.Contains(err.Error(), "flash_erase")
}

func TestOtherDataIsKeptWhereverItLies(t *testing.T) {
	for offset := range 1024 - len(others) {
		block := 1 + offset%4
		blank, used := newFakeFlash(t, 5), newFakeFlash(t, 5)
		save(t, used.store(), "first")
		copy(blank.block(block)[offset:], others)
		copy(used.block(block)[offset:], others)
		keeps(t, used, block)
		if offset >= 128 && offset+len(others) <= 256 {
			keeps(t, blank, block) // a torn first page looks the same, so there is no warning
			continue
		}
		before := slices.Clone(blank.cells)
		for _, err := range []error{used.store().Check(), blank.store().Check(), blank.store().Save("r", 1, nil)} {
			if !namesBlock(err, block) || !bytes.Equal(blank.cells, before) {
				t.Fatalf("at offset %d of block %d: %v", offset, block, err)
			}
		}
	}
}

func TestOtherDataIsKeptInABlockThatWasOurs(t *testing.T) {
	for _, offset := range []int{0, 256, 768, 900} {
		f := newFakeFlash(t, 5)
		for range 5 {
			save(t, f.store(), "old")
		}
		copy(f.block(0)[offset:], others)
		if keeps(t, f, 0); !namesBlock(f.store().Check(), 0) || !errors.Is(f.store().Check(), ErrShared) {
			t.Errorf("at offset %d: %v", offset, f.store().Check())
		}
	}
}

func TestAPartitionThatGrowsOverOtherDataKeepsIt(t *testing.T) {
	for _, fill := range []string{"\x00", others} {
		f := newFakeFlash(t, 6)
		f.blocks = 4
		save(t, f.store(), "before")
		copy(f.cells[4*f.blockSize:], strings.Repeat(fill, 2*f.blockSize))
		f.blocks = 6
		keeps(t, f, 4)
		keeps(t, f, 5)
	}
}

func TestOtherDataIsKeptWhenThereIsNoRoomBesideIt(t *testing.T) {
	f := newFakeFlash(t, 3)
	save(t, f.store(), "one")
	save(t, f.store(), "two")
	copy(f.block(2)[600:], others)
	before := slices.Clone(f.cells)
	if err := f.store().Save("r", 1, nil); !namesBlock(err, 2) || !bytes.Equal(f.cells, before) || onFlash(t, f, "r") != "two" {
		t.Fatalf("got %v", err)
	}
	if err := f.store().Check(); !namesBlock(err, 2) || errors.Is(err, ErrShared) {
		t.Fatalf("the check gave %v", err)
	}
	copy(f.block(2), erased(f.blockSize))
	save(t, f.store(), "three")
}

// With three blocks there is none to spare, so each save needs the block that the cut before it left.
func TestABlockOutlastsAnyTwoPowerCuts(t *testing.T) {
	text := strings.Repeat("a record that fills most of a block ", 19)
	seen := map[string]bool{}
	var cutAgain func(start *fakeFlash, depth int)
	cutAgain = func(start *fakeFlash, depth int) {
		for cut, saved := 1, false; !saved && depth > 0; cut++ {
			for _, tear := range flashTears {
				f := start.reboot()
				f.cut, f.tear = cut, tear
				saved = f.store().Save("r", 1, []byte(text)) == nil
				if state := fmt.Sprint(depth, string(f.cells)); !saved && !seen[state] {
					seen[state] = true
					check(t, f.reboot().store().Check())
					save(t, f.reboot().store(), text)
					cutAgain(f, depth-1)
				}
			}
		}
	}
	f := newFakeFlash(t, 3)
	for range 4 {
		cutAgain(f, 2)
		save(t, f.store(), text)
	}
}

// A real erase sets all of a block's bits at once, each at its own pace.
func TestABlockThatFadedEvenlyIsUsedAgain(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for _, left := range []float64{0.9, 0.5, 0.3, 0.2, 0.1, 0.03, 0.01, 0.001} {
		for range 20 {
			f := newFakeFlash(t, 3)
			for range 3 {
				save(t, f.store(), strings.Repeat(others, 18))
			}
			for bit := range 8 * f.blockSize {
				if random.Float64() > left {
					f.cells[bit/8] |= 1 << (bit % 8)
				}
			}
			if err := f.store().Save("r", 1, nil); err != nil {
				t.Fatalf("with %g of its zero bits left: %v", left, err)
			}
		}
	}
}

func TestAWornCellDoesNotMakeABlockAnothers(t *testing.T) {
	for _, offset := range []int{0, 30, 500, 768, 800, 1000} {
		f := newFakeFlash(t, 3)
		for range 3 {
			save(t, f.store(), "old")
		}
		f.cells[offset] &= f.cells[offset] - 1
		save(t, f.store(), "new")
	}
}
