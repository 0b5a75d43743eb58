package storage

import (
	"bytes"
	"encoding/binary"
	"fmt"
)

// An erase block holds blockMagic, then one part of a copy, and in its last page
// a label. The label is written last, so a block that has one is complete.
// Every later format keeps the label's size, magic, format number and checksum.
const (
	blockMagic  = "bcdir\x00raw\x00flash\x00"
	labelFormat = 1
	labelSize   = 128
	labelSealed = labelSize - 4
)

// label is stored big-endian, padded with zeros, and ends in its CRC-32C.
type label struct {
	Magic       [len(blockMagic)]byte
	Format      uint8
	Slot        uint8
	Part, Parts uint16
	Length      uint32 // of this part
	Serial      uint64 // counts the partition's writes; the same in all parts of one
	Name        [maxName]byte
}

func newLabel(name string, slot int) label {
	l := label{Format: labelFormat, Slot: uint8(slot)}
	copy(l.Magic[:], blockMagic)
	copy(l.Name[:], name)
	return l
}

func (l label) encode() []byte {
	b := make([]byte, labelSealed, labelSize)
	_, _ = binary.Encode(b, binary.BigEndian, l) // it fits
	return binary.BigEndian.AppendUint32(b, checksum(b))
}

func decodeLabel(b []byte) (l label, ok bool, err error) {
	if !bytes.HasPrefix(b, []byte(blockMagic)) || checksum(b[:labelSealed]) != binary.BigEndian.Uint32(b[labelSealed:]) {
		return l, false, nil
	}
	_, _ = binary.Decode(b, binary.BigEndian, &l) // b is long enough
	if l.Format > labelFormat {
		return l, false, fmt.Errorf("%w: it has block format %d, and this program knows up to %d", ErrNewer, l.Format, labelFormat)
	}
	return l, l.Part < l.Parts && l.Parts <= maxBlocks, nil
}
