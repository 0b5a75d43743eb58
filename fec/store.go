package fec

import (
	"hash/maphash"
	"math"
	"math/bits"
	"slices"
)

// vacant marks a slot that holds no symbol.
const vacant = math.MaxUint32

// A store holds the symbols of a block as they arrive. Source symbol i goes in slot
// i, and repair symbols wait in the slots of source symbols that are missing, so k
// slots hold everything that a block needs. Only a large block that has fallen short
// of full rank grows spare slots past those.
type store struct {
	k, size int
	data    []byte   // the first k slots
	spare   []byte   // the others
	esis    []uint32 // what each slot holds
	free    int      // no slot from here up is vacant
	missing int      // source symbols not yet here
	repairs esiSet
}

func (s *store) reset(k int) {
	s.k, s.missing, s.free = k, k, k
	if k*s.size > cap(s.data) {
		s.data = make([]byte, k*s.size)
	}
	s.data, s.spare = s.data[:k*s.size], s.spare[:0]
	s.esis = slices.Grow(s.esis[:0], k)[:k]
	for i := range s.esis {
		s.esis[i] = vacant
	}
	s.repairs.reset(k)
}

func (s *store) slot(i int) []byte {
	if i < s.k {
		return s.data[i*s.size:][:s.size]
	}
	return s.spare[(i-s.k)*s.size:][:s.size]
}

func (s *store) holdsRepair(slot int) bool {
	return s.esis[slot] != vacant && s.esis[slot] >= uint32(s.k)
}

// add keeps a symbol, and reports whether it is new.
func (s *store) add(esi uint32, symbol []byte) bool {
	if esi >= uint32(s.k) {
		if !s.repairs.add(esi) {
			return false
		}
		s.park(esi, symbol)
		return true
	}
	if s.esis[esi] == esi {
		return false
	}
	if s.missing--; s.missing > 0 && s.esis[esi] != vacant {
		s.park(s.esis[esi], s.slot(int(esi)))
	}
	s.esis[esi] = esi
	copy(s.slot(int(esi)), symbol)
	return true
}

// park puts a repair symbol in the highest vacant slot: the source tends to arrive
// in rising order, so that is the least likely to be claimed.
func (s *store) park(esi uint32, symbol []byte) {
	for s.free > 0 {
		if s.free--; s.esis[s.free] == vacant {
			s.esis[s.free] = esi
			copy(s.slot(s.free), symbol)
			return
		}
	}
	s.esis = append(s.esis, esi)
	s.spare = append(s.spare, symbol...)
}

func (s *store) swap(i, j int) {
	s.esis[i], s.esis[j] = s.esis[j], s.esis[i]
	a, b := s.slot(i), s.slot(j)
	var buffer [256]byte
	for len(a) > 0 {
		n := copy(buffer[:], a)
		copy(a, b[:n])
		copy(b, buffer[:n])
		a, b = a[n:], b[n:]
	}
}

// recount brings the store up to date after slots were marked vacant.
func (s *store) recount() {
	s.free = len(s.esis)
	s.repairs.reset(s.k)
	for slot, esi := range s.esis {
		if s.holdsRepair(slot) {
			s.repairs.add(esi)
		}
	}
}

// esiSet is a hash set of repair ESIs, which are never zero. Unlike a map, it
// does not allocate when it is emptied and filled again.
type esiSet []uint32

var esiSeed = maphash.MakeSeed()

// reset empties the set and sizes it for a block of k symbols. A store never holds
// more repair symbols than the block has unknowns, which is under 2k.
func (s *esiSet) reset(k int) {
	n := 2 << bits.Len(uint(k))
	*s = slices.Grow((*s)[:0], n)[:n]
	clear(*s)
}

// add reports whether esi is new to the set.
func (s *esiSet) add(esi uint32) bool {
	table := *s
	for i := maphash.Comparable(esiSeed, esi); ; i++ {
		switch entry := &table[i&uint64(len(table)-1)]; *entry {
		case esi:
			return false
		case 0:
			*entry = esi
			return true
		}
	}
}
