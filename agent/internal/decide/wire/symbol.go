package wire

import "encoding/binary"

// SymbolHeaderSize is the size of the paper's FEC header.
const SymbolHeaderSize = 6

// Symbol is one encoding symbol of one block.
type Symbol struct {
	Block uint16 // the low bits of the block's number
	N     uint8  // symbols scheduled for the block so far, at most 255
	K     uint8  // source symbols in the block
	ID    uint8  // the RaptorQ encoding symbol id
	// Data is as long as the part's symbol size, except that the part's
	// last source symbol goes without its padding.
	Data []byte
}

// Append appends the datagram to b.
func (s Symbol) Append(b []byte) []byte {
	b = binary.BigEndian.AppendUint16(append(b, byte(TypeSymbol)), s.Block)
	return append(append(b, s.N, s.K, s.ID), s.Data...)
}

// ParseSymbol parses a datagram. The symbol's Data points into it.
func ParseSymbol(b []byte) (Symbol, error) {
	if TypeOf(b) != TypeSymbol || len(b) <= SymbolHeaderSize || len(b) > MaxDatagram {
		return Symbol{}, malformed("symbol length")
	}
	s := Symbol{Block: binary.BigEndian.Uint16(b[1:]), N: b[3], K: b[4], ID: b[5], Data: b[SymbolHeaderSize:]}
	if s.K == 0 || s.K > MaxK {
		return Symbol{}, malformed("symbol's K")
	}
	return s, nil
}
