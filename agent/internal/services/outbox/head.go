package outbox

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

const (
	headMagic   = "bcdirout"
	headVersion = 1
	// headSize is where a queued file's content starts.
	headSize = 512
	// headFixed is the size of the fields that come before the two texts.
	headFixed   = len(headMagic) + 2 + 8 + 8 + 8 + 8 + 32 + 1
	flagMetered = 1
)

var (
	errDamaged = errors.New("the file's copy in the outbox is damaged, so it cannot be sent; cancel it, and queue it again")
	errNewer   = errors.New("a newer release queued this file; run that release again, or cancel the file")
)

// head describes a queued file. It is stored in front of the content, and never changes.
type head struct {
	Request
	id uint64
	// place orders the files. It does not depend on a clock.
	place uint64
	// queuedAt is the wall clock's time, in seconds since 1970. It is only shown.
	queuedAt int64
	size     int64
	sum      [32]byte
}

func (h head) bytes() []byte {
	b := binary.BigEndian.AppendUint16([]byte(headMagic), headVersion)
	for _, n := range []uint64{h.id, h.place, uint64(h.queuedAt), uint64(h.size)} {
		b = binary.BigEndian.AppendUint64(b, n)
	}
	var flags byte
	if h.AllowMetered {
		flags |= flagMetered
	}
	b = append(append(b, h.sum[:]...), flags)
	for _, text := range []string{h.To, h.Name} {
		b = append(append(b, byte(len(text))), text...)
	}
	b = append(b, make([]byte, headSize-4-len(b))...)
	return binary.BigEndian.AppendUint32(b, checksum(b))
}

func checksum(b []byte) uint32 { return crc32.Checksum(b, crc32.MakeTable(crc32.Castagnoli)) }

func parseHead(b []byte) (head, error) {
	if len(b) != headSize || string(b[:8]) != headMagic || binary.BigEndian.Uint32(b[headSize-4:]) != checksum(b[:headSize-4]) {
		return head{}, errDamaged
	} else if binary.BigEndian.Uint16(b[8:]) > headVersion {
		return head{}, errNewer
	}
	number := func(i int) uint64 { return binary.BigEndian.Uint64(b[10+8*i:]) }
	h := head{id: number(0), place: number(1), queuedAt: int64(number(2)), size: int64(number(3)), sum: [32]byte(b[42:])}
	h.AllowMetered = b[headFixed-1]&flagMetered != 0
	rest := b[headFixed : headSize-4]
	for _, text := range []*string{&h.To, &h.Name} {
		end := 1 + int(rest[0])
		if end >= len(rest) {
			return head{}, errDamaged
		}
		*text, rest = string(rest[1:end]), rest[end:]
	}
	if h.Check() != nil || h.size < 0 || h.size > wire.MaxObject {
		return head{}, errDamaged
	}
	return h, nil
}

func (h head) time() time.Time { return time.Unix(h.queuedAt, 0).UTC() }
