package wire

import "math/bits"

// IDs is the number of symbol ids that a block has.
const IDs = 256

// IDSet is a set of symbol ids: id i is bit i%8 of byte i/8.
type IDSet [IDs / 8]byte

// Add puts id in the set.
func (s *IDSet) Add(id uint8) { s[id/8] |= 1 << (id % 8) }

// Remove takes id out of the set.
func (s *IDSet) Remove(id uint8) { s[id/8] &^= 1 << (id % 8) }

// Has reports whether id is in the set.
func (s *IDSet) Has(id uint8) bool { return s[id/8]&(1<<(id%8)) != 0 }

// Len counts the ids in the set.
func (s *IDSet) Len() int {
	n := 0
	for _, b := range s {
		n += bits.OnesCount8(b)
	}
	return n
}
