// Package rival re-implements FlEC and Hairpin from their descriptions, over the
// agent's link and its radio controller. Both use one packet format and one
// random linear code over GF(256). They differ in what they send, and when.
package rival

import (
	"encoding/binary"
	"math/rand/v2"
)

// A datagram's first byte holds its kind in the low two bits, and above them
// how many packets the receiver may take for each ACK.
const (
	kindPoll = 1 + iota // nothing more; it draws an ACK at once
	kindSource
	kindRepair

	sourceHeader = 8
	repairHeader = 12
)

// symbol names a source symbol, or a combination of those in [first, end).
type symbol struct {
	repair     bool
	index      int // of a source symbol, or the seed of a repair's coefficients
	first, end int
}

// coefficients sets a repair's weights in a row, which has a byte for each source symbol.
func (s symbol) coefficients(row []byte) {
	random := rand.NewPCG(uint64(s.index), uint64(s.first))
	for i := s.first; i < s.end; i++ {
		row[i] = byte(1 + random.Uint64()%255)
	}
}

type packet struct {
	ackEvery int
	message  uint16
	size     int // of the object
	symbol
	data []byte
}

func (p packet) append(b []byte) []byte {
	kind := kindSource
	if p.repair {
		kind = kindRepair
	}
	b = binary.BigEndian.AppendUint32(b, uint32(p.ackEvery<<2|kind)<<24|uint32(p.size))
	b = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(b, p.message), uint16(p.index))
	if p.repair {
		b = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(b, uint16(p.first)), uint16(p.end))
	}
	return append(b, p.data...)
}

// parsePacket reports false for a poll, and for anything malformed.
func parsePacket(b []byte) (p packet, ok bool) {
	if len(b) <= repairHeader {
		return p, false
	}
	field := func(at int) int { return int(binary.BigEndian.Uint16(b[at:])) }
	p = packet{
		ackEvery: int(b[0] >> 2), size: int(b[1])<<16 | field(2), message: uint16(field(4)),
		symbol: symbol{index: field(6)}, data: b[sourceHeader:],
	}
	if p.repair = b[0]&3 == kindRepair; p.repair {
		p.first, p.end, p.data = field(8), field(10), b[repairHeader:]
		return p, p.first < p.end && p.end <= pieces(p.size, len(p.data))
	}
	return p, b[0]&3 == kindSource && p.index < pieces(p.size, len(p.data))
}

// pieces is how many parts of at most each make up total.
func pieces(total, each int) int { return (total + each - 1) / each }
