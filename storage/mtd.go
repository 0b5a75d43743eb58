package storage

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"syscall"
)

// maxFailures is how many worn blocks one write steps over before it gives up.
const maxFailures = 8

// ErrShared is wrapped by the error of [Store.Check] for raw flash on which saves
// work, but must step over an erase block that holds other data.
var ErrShared = errors.New("saving works, but not on all of it")

var errMisread = errors.New("it reads back wrong")

// OpenMTD returns the store on a raw NOR or NAND partition, such as /dev/mtd3,
// without touching it. It needs Linux. Saves go round the erase blocks in turn,
// and skip bad ones. A block that holds other data is never erased, and Check
// names it. A partition that holds only other data is never written.
func OpenMTD(path string) *Store {
	return &Store{medium: rawFlash{path, openMTD}}
}

// rawFlash is the medium that keeps each copy in erase blocks of its own. It
// erases only blocks whose copy has been replaced.
type rawFlash struct {
	path string
	open func(path string, write bool) (flash, geometry, error)
}

func (m rawFlash) locate(name string, slot int) string {
	return fmt.Sprintf("%s (%s.%d)", m.path, name, slot)
}

// with opens and scans the device for one operation.
func (m rawFlash) with(write bool, do func(*partition) error) error {
	device, g, err := m.open(m.path, write)
	if err != nil {
		return err
	}
	defer device.Close()
	p, err := scan(device, g)
	if err == nil && write {
		err = p.usable()
	}
	if err == nil {
		err = do(p)
	}
	if err != nil {
		return fmt.Errorf("partition %s: %w", m.path, err)
	}
	return nil
}

func (m rawFlash) check() error {
	return m.with(true, func(p *partition) error {
		if _, err := p.erasable(1); err != nil {
			return err
		}
		if err := p.exclusive(); err != nil {
			return fmt.Errorf("%w: %w", ErrShared, err)
		}
		return nil
	})
}

func (m rawFlash) read(name string, slot int) (data []byte, err error) {
	err = m.with(false, func(p *partition) error {
		c := p.copies[newLabel(name, slot).slotID()]
		if c == nil {
			return ErrNotFound
		}
		slices.SortFunc(c.parts, func(a, b part) int { return a.index - b.index })
		for _, part := range c.parts {
			piece := make([]byte, min(part.length, maxEnvelope+1-len(data)))
			if _, err := p.ReadAt(piece, p.start(part.block)+int64(len(blockMagic))); err != nil {
				return fmt.Errorf("%w: %w", ErrDamaged, err)
			}
			data = append(data, piece...)
		}
		return nil
	})
	if errors.Is(err, fs.ErrNotExist) {
		err = ErrNotFound
	}
	return data, err
}

func (m rawFlash) write(name string, slot int, data []byte) error {
	return m.with(true, func(p *partition) error {
		pieces := slices.Collect(slices.Chunk(data, p.partSize()))
		free, err := p.erasable(len(pieces))
		if err != nil {
			return err
		}
		l := newLabel(name, slot)
		l.Serial, l.Parts = p.serial+1, uint16(len(pieces))
		var worn []int
		for ; l.Part < l.Parts; free = free[1:] {
			l.Length = uint32(len(pieces[l.Part]))
			err := p.fill(free[0], l, pieces[l.Part])
			if err == nil {
				l.Part++
				continue
			}
			worn = append(worn, free[0])
			if !errors.Is(err, syscall.EIO) && !errors.Is(err, errMisread) || len(worn) > maxFailures || len(free) <= int(l.Parts-l.Part) {
				return err
			}
		}
		// Only now is it certain that the blocks failed, and not the whole chip,
		// as one does while it is write-protected or its supply sags.
		for _, block := range worn {
			_ = p.markBad(block) // NOR cannot, and the block is then tried again in its turn
		}
		return nil
	})
}
