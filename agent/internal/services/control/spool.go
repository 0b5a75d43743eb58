package control

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/syntax/units"
	"github.com/bcdir/bcdir/internal/disk"
)

const (
	bodyMemory  = 1 << 20 // the largest body kept in memory
	spoolMemory = 2 << 20 // all bodies in memory; with more, an overload takes the agent over its target for memory
)

// spool holds request bodies while they are sent: small ones in memory, and the
// rest in files that have no name, so that a crash leaves nothing behind. One that
// has a topic always stays in memory.
type spool struct {
	dirs    []string     // in order of preference
	state   *disk.Folder // guards the one of dirs that is the state folder; may be nil
	limit   int64
	memory  budget
	uploads uploads
}

// body is an agent.Body in the spool.
type body struct {
	spool    *spool
	dirs     []string // those not yet tried
	data     []byte   // its capacity is taken from spool.memory
	hasTopic bool     // its memory is then bounded by resize alone
	file     *os.File // replaces data
	size     int64
	reserved int64 // bytes that resize has granted, or -1
	resize   func(size int64) bool
	fault    error // of the spool, as opposed to the client
}

// read takes in all of r. A negative length is unknown. Resize claims the room for it.
func (s *spool) read(r io.Reader, length int64, hasTopic bool, resize func(size int64) bool) (*body, error) {
	b := &body{spool: s, dirs: s.dirs, hasTopic: hasTopic, reserved: -1, resize: resize}
	if b.fault = b.reserve(max(length, 0)); b.fault == nil {
		if _, err := io.Copy(b, r); errors.Is(err, os.ErrDeadlineExceeded) {
			b.fault = fmt.Errorf("%w: the object stalled after %d bytes, and another send needed its room", agent.ErrBusy, b.size)
		} else if err != nil && b.fault == nil {
			b.fault = invalid("the object was cut short after %d bytes: %v", b.size, err)
		}
	}
	if b.fault != nil {
		b.close()
		return nil, b.fault
	}
	return b, nil
}

// reserve makes room for a body of size bytes.
func (b *body) reserve(size int64) error {
	switch s := b.spool; {
	case size <= b.reserved:
		return nil
	case b.hasTopic && size > wire.MaxTopicObject:
		return tooLargeForTopic("already")
	case size > s.limit:
		return tooLarge("already", s.limit)
	case !s.uploads.makeRoom(func() bool { return b.resize(size) }):
		return fmt.Errorf("%w: the spool has no room for another send of %s; try again when one ends", agent.ErrBusy, units.RoundSize(size))
	}
	if b.reserved = size; b.hasTopic {
		b.data = slices.Grow(b.data, int(size-b.size))
		return nil
	}
	held := int64(cap(b.data))
	if b.file != nil || size <= held {
		return nil
	}
	if room := max(size, min(2*held, bodyMemory)); room <= bodyMemory && b.spool.memory.take(room-held) {
		b.data = append(make([]byte, 0, room), b.data...)
		return nil
	}
	return b.move(nil)
}

func (b *body) Write(p []byte) (int, error) {
	if b.fault = b.reserve(b.size + int64(len(p))); b.fault == nil && b.file == nil {
		b.data = append(b.data, p...)
	}
	for b.fault == nil && b.file != nil {
		_, err := b.file.WriteAt(p, b.size)
		if err == nil {
			break
		}
		b.fault = b.move(err)
	}
	if b.fault != nil {
		return 0, b.fault
	}
	b.size += int64(len(p))
	return len(p), nil
}

// move puts the body in the next folder that will take it. Cause is why it must
// leave its present file, if it has one.
func (b *body) move(cause error) error {
	for len(b.dirs) > 0 {
		dir := b.dirs[0]
		b.dirs = b.dirs[1:]
		file, err := b.spool.createUnlinked(dir)
		if err == nil {
			if _, err = io.Copy(file, io.NewSectionReader(b, 0, b.size)); err == nil {
				b.close()
				b.file = file
				return nil
			}
			file.Close()
		}
		cause = err
	}
	return fmt.Errorf("%w in the state folder or the temporary folder: %w", errNoRoom, cause)
}

func (s *spool) createUnlinked(dir string) (*os.File, error) {
	if dir == "" {
		return nil, errors.New("no folder is set")
	}
	if s.state != nil && dir == s.state.Path() {
		if _, err := s.state.Open(); err != nil {
			return nil, err
		}
	}
	file, err := os.CreateTemp(dir, ".spool-*")
	if err != nil {
		return nil, err
	}
	if err := os.Remove(file.Name()); err != nil {
		file.Close()
		return nil, err
	}
	return file, nil
}

func (b *body) Size() int64 { return b.size }

func (b *body) ReadAt(p []byte, offset int64) (int, error) {
	if b.file != nil {
		return b.file.ReadAt(p, offset)
	}
	return bytes.NewReader(b.data).ReadAt(p, offset)
}

// close frees the memory or the file that holds the bytes.
func (b *body) close() {
	if b.file != nil {
		b.file.Close()
	}
	if !b.hasTopic {
		b.spool.memory.give(int64(cap(b.data)))
	}
	b.data = nil
}
