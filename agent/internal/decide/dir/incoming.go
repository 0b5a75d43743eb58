package dir

import (
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/fec"
)

// incoming is a part being received. Its buffer has one slot for each source
// symbol. Repair symbols wait in the slots of the missing ones, so a part
// needs no more memory than its own size, and a block without loss no decoding.
type incoming struct {
	header  wire.Header
	buffer  []byte
	ids     []uint8 // the id of the symbol in each filled slot
	blocks  []receiveBlock
	missing int // blocks not yet whole; at zero, the buffer is the Host's
	heardAt time.Duration
}

// receiveBlock is the receiver's view of one block.
type receiveBlock struct {
	have      wire.IDSet // ids held
	filled    wire.IDSet // slots in use
	count     int
	whole     bool
	scheduled uint8 // N in its first round

	nackAt  time.Duration // the soft deadline or the end of the cooldown; or Never
	echoAt  time.Duration // when the latest NACK goes again; or Never
	round   uint32
	ignored int // NACKs since the last symbol
}

// slots is one block's share of an incoming part.
type slots struct {
	*receiveBlock
	data []byte
	ids  []uint8
	size int
}

func (p *incoming) slots(i int) slots {
	first, k := p.header.Block(i)
	size := p.header.SymbolSize
	return slots{&p.blocks[i], p.buffer[first*size : (first+k)*size], p.ids[first : first+k], size}
}

func (s slots) at(slot int) []byte { return s.data[slot*s.size:][:s.size] }

// add takes a symbol that the block does not hold. When K symbols are in, it
// decodes. One time in 200 they do not suffice, and each newcomer is then tried
// with them, and takes the place of a repair symbol if that fails too.
func (s slots) add(id uint8, data []byte, d *decoder) error {
	k := len(s.ids)
	if s.count == k {
		if err := d.decode(s, id, data); err != nil || s.whole {
			return err
		}
		s.evict(id)
		s.put(id, data)
		return nil
	}
	s.put(id, data)
	if s.count < k {
		return nil
	}
	return d.decode(s, 0, nil)
}

func (s slots) put(id uint8, data []byte) {
	slot := int(id)
	if slot >= len(s.ids) {
		slot = s.vacancy()
	} else if s.filled.Has(id) {
		s.fill(s.vacancy(), s.ids[slot], s.at(slot))
	}
	s.fill(slot, id, data)
	s.have.Add(id)
	s.count++
}

func (s slots) fill(slot int, id uint8, data []byte) {
	clear(s.at(slot)[copy(s.at(slot), data):])
	s.ids[slot] = id
	s.filled.Add(uint8(slot))
}

func (s slots) vacancy() int {
	slot := 0
	for s.filled.Has(uint8(slot)) {
		slot++
	}
	return slot
}

// evict makes room for id in a full block, at the cost of a repair symbol.
func (s slots) evict(id uint8) {
	slot := int(id) % len(s.ids)
	for int(s.ids[slot]) < len(s.ids) {
		slot = (slot + 1) % len(s.ids)
	}
	s.have.Remove(s.ids[slot])
	s.filled.Remove(uint8(slot))
	s.count--
}

// decoder is one fec.Decoder that serves every block in turn. The code works on
// each byte position alone, so shorter symbols are simply padded to fit it.
type decoder struct {
	fec     *fec.Decoder
	k, size int
	padded  [wire.MaxSymbolSize]byte
}

// decode completes a full block, with one more symbol if extra is not nil.
func (d *decoder) decode(s slots, extraID uint8, extra []byte) error {
	k := len(s.ids)
	lost := 0
	for _, id := range s.ids {
		if int(id) >= k {
			lost++
		}
	}
	if lost == 0 {
		s.whole = true
		return nil
	}
	err := d.reset(k, s.size)
	for slot := 0; slot < k && err == nil; slot++ {
		s.whole, err = d.add(s.ids[slot], s.at(slot))
	}
	if extra != nil && err == nil {
		s.whole, err = d.add(extraID, extra)
	}
	if s.whole {
		source := d.fec.Source()
		for slot, id := range s.ids {
			if int(id) >= k {
				copy(s.at(slot), source[slot*d.size:])
			}
		}
	}
	return err
}

func (d *decoder) reset(k, size int) error {
	if k > d.k || size > d.size {
		k, size := max(k, d.k), max(size, d.size)
		grown, err := fec.NewDecoder(k, size)
		if err != nil {
			return err
		}
		d.fec, d.k, d.size = grown, k, size
	}
	return d.fec.Reset(k)
}

func (d *decoder) add(id uint8, data []byte) (done bool, err error) {
	if len(data) < d.size {
		clear(d.padded[copy(d.padded[:], data):d.size])
		data = d.padded[:d.size]
	}
	return d.fec.Add(uint32(id), data)
}
