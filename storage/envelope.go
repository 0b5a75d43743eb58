package storage

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math"

	"github.com/tinylib/msgp/msgp"
)

// A stored copy is a run of MessagePack values:
//
//	"bcdir", format, name, sequence, version, payload, checksum
//
// Every later format keeps the first two, the checksum and the size limit. That
// is how a newer copy is told from a damaged one.
const (
	magic  = "\xa5bcdir"
	format = 1

	// The checksum is always a full uint32: this byte, then the CRC-32C of all
	// that comes before the CRC itself.
	checksumMarker = 0xce
	checksumSize   = 5

	maxName     = 64
	maxPayload  = 1 << 20
	maxOverhead = 128
	maxEnvelope = maxPayload + maxOverhead
)

type envelope struct {
	name     string
	sequence uint64 // counts saves from 1; the higher copy is the later one
	version  uint16
	payload  []byte
}

func (e envelope) encode() []byte {
	b := append(make([]byte, 0, len(e.payload)+maxOverhead), magic...)
	b = msgp.AppendUint(b, format)
	b = msgp.AppendString(b, e.name)
	b = msgp.AppendUint64(b, e.sequence)
	b = msgp.AppendUint16(b, e.version)
	return seal(msgp.AppendBytes(b, e.payload))
}

func seal(b []byte) []byte {
	b = append(b, checksumMarker)
	return binary.BigEndian.AppendUint32(b, checksum(b))
}

func checksum(b []byte) uint32 { return crc32.Checksum(b, crc32.MakeTable(crc32.Castagnoli)) }

// decodeEnvelope fails with ErrDamaged or ErrNewer. The payload points into
// data, so no declared length causes an allocation.
func decodeEnvelope(data []byte) (envelope, error) {
	body, err := unseal(data)
	if err != nil {
		return envelope{}, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	found, body, err := msgp.ReadUint64Bytes(body)
	if err != nil || found == 0 {
		return envelope{}, fmt.Errorf("%w: it has no format number", ErrDamaged)
	}
	if found > format {
		return envelope{}, fmt.Errorf("%w: it has envelope format %d, and this program knows up to %d", ErrNewer, found, format)
	}
	e, err := decodeFields(body)
	if err != nil {
		return envelope{}, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return e, nil
}

// unseal returns what lies between the magic and the checksum.
func unseal(data []byte) ([]byte, error) {
	end := len(data) - checksumSize
	switch {
	case end < len(magic):
		return nil, fmt.Errorf("it has only %d bytes", len(data))
	case len(data) > maxEnvelope:
		return nil, fmt.Errorf("it has more than %d bytes", maxEnvelope)
	case !bytes.HasPrefix(data, []byte(magic)):
		return nil, errors.New("it does not start as a record does")
	case data[end] != checksumMarker || checksum(data[:end+1]) != binary.BigEndian.Uint32(data[end+1:]):
		return nil, errors.New("its checksum is wrong")
	}
	return data[len(magic):end], nil
}

// decodeFields never lets msgp slice by a 32-bit length: where int has 32 bits,
// one of 2 GiB or more turns negative and makes it panic.
func decodeFields(b []byte) (e envelope, err error) {
	const str32 = 0xdb
	if len(b) > 0 && b[0] == str32 {
		return e, errors.New("its name is too long")
	}
	name, b, err := msgp.ReadStringZC(b)
	if err != nil || len(name) > maxName {
		return e, errors.New("its name is malformed")
	}
	e.name = string(name)
	if e.sequence, b, err = msgp.ReadUint64Bytes(b); err != nil || e.sequence == 0 || e.sequence > math.MaxInt64 {
		return e, errors.New("its sequence number is malformed")
	}
	if e.version, b, err = msgp.ReadUint16Bytes(b); err != nil {
		return e, errors.New("its version is malformed")
	}
	size, b, err := msgp.ReadBytesHeader(b)
	if err != nil || size > maxPayload || int(size) != len(b) {
		return e, errors.New("its payload is malformed")
	}
	e.payload = b
	return e, nil
}
