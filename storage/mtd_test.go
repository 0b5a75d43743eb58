package storage

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

// twoBlocks returns a text that needs two of the fake's erase blocks.
func twoBlocks(n int) string { return strings.Repeat(fmt.Sprintf("%9d,", n), 90) }

func onFlash(t *testing.T, f *fakeFlash, name string) string {
	t.Helper()
	r, err := f.store().Load(name, 1)
	if err != nil && !errors.Is(err, ErrNotFound) || r.Damage != nil {
		t.Fatalf("error %v, damage %v", err, r.Damage)
	}
	return string(r.Payload)
}

// cutFlashEverywhere is cutEverywhere for raw flash, with every tear of each step.
func cutFlashEverywhere(t *testing.T, start *fakeFlash, depth int) (cuts int) {
	if depth == 0 {
		return 0
	}
	before, other, after := onFlash(t, start, "r"), onFlash(t, start, "other"), twoBlocks(-depth)
	for cut, saved := 1, false; !saved; cut++ {
		for _, tear := range flashTears {
			f := start.reboot()
			f.cut, f.tear = cut, tear
			err := f.store().Save("r", 1, []byte(after))
			if saved = err == nil; !saved && !f.dead() {
				t.Fatalf("with the power on: %v", err)
			}
			f = f.reboot()
			if got := onFlash(t, f, "r"); got != after && (saved || got != before) || onFlash(t, f, "other") != other {
				t.Fatalf("cut at step %d (saved: %t) from %.10q left %.10q", cut, saved, before, got)
			}
			cuts += 1 + cutFlashEverywhere(t, f, depth-1)
		}
	}
	return cuts
}

func TestPowerCutAtEveryStepOnRawFlash(t *testing.T) {
	f, cuts := newFakeFlash(t, 9), 0
	f.bad[1], f.worn[4] = true, true
	depth := 2
	if testing.Short() {
		depth = 1
	}
	for i := range 5 {
		cuts += cutFlashEverywhere(t, f, depth)
		if save(t, f.store(), twoBlocks(i)); i == 0 {
			check(t, f.store().Save("other", 1, []byte("kept")))
		}
	}
	t.Log(cuts, "power cuts")
}

func TestWearIsSpreadAndBadBlocksAreSkipped(t *testing.T) {
	f := newFakeFlash(t, 12)
	f.bad[0], f.worn[11] = true, true
	for i := range 500 {
		save(t, f.store(), twoBlocks(i))
	}
	if good := f.erases[1:11]; slices.Min(good) != 100 || slices.Max(good) != 100 || !f.bad[11] || onFlash(t, f, "r") != twoBlocks(499) {
		t.Errorf("erases %v, bad blocks %v", f.erases, f.bad)
	}
}

func TestAFailingChipHasNoBlockMarkedBad(t *testing.T) {
	f := newFakeFlash(t, 12)
	for block := range 12 {
		f.worn[block] = true
	}
	if err := f.store().Save("r", 1, nil); err == nil || len(f.bad) != 0 {
		t.Fatalf("error %v, bad blocks %v", err, f.bad)
	}
	clear(f.worn)
	save(t, f.store(), "resumed")
}

func TestRawFlashRefusalsLoseNothing(t *testing.T) {
	for want, prepare := range map[string]func(*fakeFlash){
		"holds other data":   func(f *fakeFlash) { copy(f.cells[2*f.blockSize:], "UBI#") },
		"2 good erase block": func(f *fakeFlash) { f.bad[0], f.bad[1] = true, true },
		"it is full":         func(f *fakeFlash) { save(t, f.store(), twoBlocks(1)); save(t, f.store(), twoBlocks(2)) },
		"block format 2": func(f *fakeFlash) {
			l := newLabel("r", 0)
			l.Format++
			copy(f.cells[f.labelOffset():], l.encode())
		},
	} {
		f := newFakeFlash(t, 4)
		prepare(f)
		before := slices.Clone(f.cells)
		for _, err := range []error{f.store().Check(), f.store().Save("r", 1, nil)} {
			if err == nil || !strings.Contains(err.Error(), want) || !bytes.Equal(f.cells, before) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
	}
}

func TestAFlippedBitFallsBackAndSaysSo(t *testing.T) {
	f := newFakeFlash(t, 4)
	save(t, f.store(), "old")
	save(t, f.store(), "new")
	f.cells[f.blockSize+len(blockMagic)+8] ^= 1
	if r, err := f.store().Load("r", 1); err != nil || string(r.Payload) != "old" || !errors.Is(r.Damage, ErrDamaged) {
		t.Errorf("got %+v, %v", r, err)
	}
}

func TestGoldenEraseBlock(t *testing.T) {
	envelope := envelope{name: "r", sequence: 1, version: 1, payload: []byte("golden")}.encode()
	label := make([]byte, 124)
	copy(label, "bcdir\x00raw\x00flash\x00"+"\x01"+"\x00"+"\x00\x00"+"\x00\x01"+"\x00\x00\x00\x18"+"\x00\x00\x00\x00\x00\x00\x00\x01"+"r")
	want := erased(1024)
	copy(want, append([]byte("bcdir\x00raw\x00flash\x00"), envelope...))
	copy(want[768:], binary.BigEndian.AppendUint32(label, checksum(label)))
	f := newFakeFlash(t, 3)
	if save(t, f.store(), "golden"); !bytes.Equal(f.cells[:1024], want) {
		t.Errorf("got %q", f.cells[:1024])
	}
}

func TestADayOfSavesToRawFlashIsWithinTheBudget(t *testing.T) {
	f := newFakeFlash(t, 8)
	f.blockSize, f.pageSize, f.cells = 128<<10, 2048, erased(8*128<<10)
	budget, posterior := NewBudget(10_000_000), make([]byte, 23_000)
	for passed := time.Duration(0); passed < day; passed += 5 * time.Second {
		if budget.Allow(time.Time{}.Add(passed), len(posterior)) {
			check(t, f.store().Save("r", 1, posterior))
		}
	}
	if t.Log(f.programmed, "bytes written; erases", f.erases); f.programmed < 1e6 || f.programmed > 10e6 {
		t.Error("outside the budget")
	}
}

func TestCheckNamesWhatIsWrongWithThePath(t *testing.T) {
	dir := t.TempDir()
	file := filepath.Join(dir, "file")
	check(t, os.WriteFile(file, []byte("kept"), 0o600))
	check(t, Open(dir).Check())
	for want, s := range map[string]*Store{"is missing": Open(filepath.Join(dir, "gone")), "not a directory": Open(file), "raw flash": OpenMTD(file)} {
		if err := s.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// Whatever is written over a partition, a load gives only what was saved, and a save that succeeds is the one loaded.
func FuzzFlash(f *testing.F) {
	const label = 768
	f.Add(uint16(0), []byte{}, false)
	f.Add(uint16(1000), make([]byte, 100), false)
	f.Add(uint16(label+16), []byte{2}, true)
	f.Add(uint16(1024+label+17), []byte{7, 0, 3, 0, 4, 0xff, 0xff, 0xff, 0xff}, true)
	f.Add(uint16(2048+label+18), []byte{0, 0, 0, 1, 0, 0, 0, 9, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff}, true)
	f.Fuzz(func(t *testing.T, at uint16, patch []byte, seal bool) {
		chip := newFakeFlash(t, 8)
		save(t, chip.store(), twoBlocks(1))
		save(t, chip.store(), twoBlocks(2))
		copy(chip.cells[int(at)%len(chip.cells):], patch)
		for block := range slices.Chunk(chip.cells, chip.blockSize) {
			if seal { // this takes the fuzzer past the labels' checksums
				binary.BigEndian.PutUint32(block[label+labelSealed:], checksum(block[label:][:labelSealed]))
			}
		}
		if r, err := chip.store().Load("r", 1); err == nil && string(r.Payload) != twoBlocks(1) && string(r.Payload) != twoBlocks(2) {
			t.Fatalf("loaded %q", r.Payload)
		}
		for n := 3; n <= 5; n++ {
			before := slices.Clone(chip.cells)
			if err := chip.store().Save("r", 1, []byte(twoBlocks(n))); err != nil {
				if !bytes.Equal(chip.cells, before) {
					t.Fatalf("the flash was changed, and then: %v", err)
				}
			} else if r, err := chip.store().Load("r", 1); string(r.Payload) != twoBlocks(n) {
				t.Fatalf("save %d loads as %.10q, %v", n, r.Payload, err)
			}
		}
	})
}
