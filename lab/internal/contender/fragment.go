package contender

import (
	"encoding/binary"
	"slices"
)

// fragmentHeader holds an object's sequence number, the fragment's index, and the count of fragments.
const fragmentHeader = 8

// fragments cuts an object into datagrams of at most payload bytes.
func fragments(seq int, object []byte, payload int) (datagrams [][]byte) {
	parts := slices.Collect(slices.Chunk(object, payload-fragmentHeader))
	for i, part := range parts {
		header := binary.BigEndian.AppendUint32(nil, uint32(seq))
		header = binary.BigEndian.AppendUint16(header, uint16(i))
		header = binary.BigEndian.AppendUint16(header, uint16(len(parts)))
		datagrams = append(datagrams, append(header, part...))
	}
	return datagrams
}

// reassembly joins fragments that come in order, with gaps. It holds one object at a time.
type reassembly struct {
	seq   uint32
	parts [][]byte
	held  int
}

// add returns the object that the datagram completes, if any. It ignores one that is too short to be a fragment.
func (r *reassembly) add(datagram []byte) []byte {
	if len(datagram) <= fragmentHeader {
		return nil
	}
	seq, index, count := binary.BigEndian.Uint32(datagram), int(binary.BigEndian.Uint16(datagram[4:])), int(binary.BigEndian.Uint16(datagram[6:]))
	if seq != r.seq || count != len(r.parts) {
		*r = reassembly{seq: seq, parts: make([][]byte, count)}
	}
	if index >= count || r.parts[index] != nil {
		return nil
	}
	r.parts[index] = slices.Clone(datagram[fragmentHeader:])
	if r.held++; r.held < count {
		return nil
	}
	return slices.Concat(r.parts...)
}
