package wire

import (
	"encoding/binary"
	"strconv"
	"strings"
)

// These kinds carry the files of an outbox. Kinds up to 39 are kept for later forms of them.
const (
	// KindQueuedPiece is a QueuedPiece. The object's Name is the file's, and its Result's Text is a QueuedAnswer.
	KindQueuedPiece Kind = 32
	// KindQueuedForget lists the ids of files that the sender will never send again.
	KindQueuedForget Kind = 33
)

const (
	// QueuedHeadSize is the size of a QueuedPiece that has no data.
	QueuedHeadSize = 8 + 8 + 32 + 8
	// MaxForget bounds the ids in one object of KindQueuedForget.
	MaxForget = 128
)

// QueuedPiece is some bytes of a queued file. One with no data asks how much the receiver holds.
type QueuedPiece struct {
	// ID names the file for as long as it is queued, across restarts of both ends.
	ID     uint64
	Size   int64
	SHA256 [32]byte
	Offset int64
	Data   []byte
}

// Append adds the piece's bytes to b.
func (p QueuedPiece) Append(b []byte) []byte {
	b = binary.BigEndian.AppendUint64(b, p.ID)
	b = binary.BigEndian.AppendUint64(b, uint64(p.Size))
	b = append(b, p.SHA256[:]...)
	b = binary.BigEndian.AppendUint64(b, uint64(p.Offset))
	return append(b, p.Data...)
}

// ParseQueuedPiece returns a piece whose Data is part of b.
func ParseQueuedPiece(b []byte) (QueuedPiece, error) {
	if len(b) < QueuedHeadSize {
		return QueuedPiece{}, malformed("a piece of a queued file is shorter than its head")
	}
	size, offset, data := binary.BigEndian.Uint64(b[8:]), binary.BigEndian.Uint64(b[48:]), b[QueuedHeadSize:]
	if size > MaxObject || offset > size || uint64(len(data)) > size-offset {
		return QueuedPiece{}, malformed("a piece lies outside its queued file, or the file is over 4 GiB")
	}
	return QueuedPiece{binary.BigEndian.Uint64(b), int64(size), [32]byte(b[16:]), int64(offset), data}, nil
}

// AppendForget adds a list of ids to b.
func AppendForget(b []byte, ids []uint64) []byte {
	for _, id := range ids {
		b = binary.BigEndian.AppendUint64(b, id)
	}
	return b
}

// ParseForget reads what AppendForget wrote.
func ParseForget(b []byte) (ids []uint64, err error) {
	if len(b)%8 != 0 || len(b) > 8*MaxForget {
		return nil, malformed("a list of queued files to forget is not up to 128 ids of 8 bytes")
	}
	for ; len(b) > 0; b = b[8:] {
		ids = append(ids, binary.BigEndian.Uint64(b))
	}
	return ids, nil
}

// QueuedState is how far a queued file has got at its receiver.
type QueuedState string

// The states of a queued file.
const (
	QueuedHeld    QueuedState = "held"    // the receiver has the start of it
	QueuedStored  QueuedState = "stored"  // it has been put in the inbox, now or earlier
	QueuedCorrupt QueuedState = "corrupt" // it did not match its checksum, and has been discarded
)

// QueuedAnswer is the receiver's answer to a QueuedPiece.
type QueuedAnswer struct {
	State QueuedState
	// Held counts the bytes that the receiver has, from the file's start with no gap.
	Held int64
}

// String has a slash, so that no file's name can be taken for an answer.
func (a QueuedAnswer) String() string { return string(a.State) + "/" + strconv.FormatInt(a.Held, 10) }

// ParseQueuedAnswer reads what String wrote.
func ParseQueuedAnswer(text string) (QueuedAnswer, error) {
	word, digits, _ := strings.Cut(text, "/")
	held, err := strconv.ParseUint(digits, 10, 63)
	if state := QueuedState(word); err == nil && (state == QueuedHeld || state == QueuedStored || state == QueuedCorrupt) {
		return QueuedAnswer{state, int64(held)}, nil
	}
	return QueuedAnswer{}, malformed("the answer to a piece of a queued file does not say how much is held")
}
