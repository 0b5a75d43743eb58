package inbox

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
)

const (
	noteMagic   = "bcdirrcv"
	noteVersion = 1
	noteSize    = len(noteMagic) + 2 + 8 + 32 + 8 + 4
	// noteSlot is the distance between the two notes of a file. They are written in turn,
	// so that a power cut can spoil only the newer.
	noteSlot = 512
)

var (
	errNoNote    = errors.New("there is no whole note")
	errNewerNote = errors.New("a newer release began to receive this file; run that release again, or cancel the file and queue it anew")
)

// note says how much of a queued file is durable.
type note struct {
	size int64
	sum  [32]byte
	// held counts bytes from the file's start. It reaches size only once the file is verified.
	held int64
}

func (n note) bytes() []byte {
	b := binary.BigEndian.AppendUint16([]byte(noteMagic), noteVersion)
	b = append(binary.BigEndian.AppendUint64(b, uint64(n.size)), n.sum[:]...)
	b = binary.BigEndian.AppendUint64(b, uint64(n.held))
	return binary.BigEndian.AppendUint32(b, checksum(b))
}

func checksum(b []byte) uint32 { return crc32.Checksum(b, crc32.MakeTable(crc32.Castagnoli)) }

// parseNotes returns the whole note that has got furthest, and its slot.
func parseNotes(raw []byte) (best note, slot int, err error) {
	err = errNoNote
	for i := 0; i < 2 && len(raw) >= i*noteSlot+noteSize; i++ {
		b := raw[i*noteSlot:][:noteSize]
		if string(b[:8]) != noteMagic || binary.BigEndian.Uint32(b[noteSize-4:]) != checksum(b[:noteSize-4]) {
			continue
		}
		if binary.BigEndian.Uint16(b[8:]) > noteVersion {
			return note{}, 0, errNewerNote
		}
		n := note{int64(binary.BigEndian.Uint64(b[10:])), [32]byte(b[18:]), int64(binary.BigEndian.Uint64(b[50:]))}
		if n.held >= 0 && n.held <= n.size && (err != nil || n.held > best.held) {
			best, slot, err = n, i, nil
		}
	}
	return best, slot, err
}
