package text

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"syscall"
	"time"
)

// ErrTooLarge is wrapped by the error for a file or stream that is over its limit.
var ErrTooLarge = errors.New("the file is too large")

// patience is how long a pipe or a device has to deliver a whole file.
var patience = 3 * time.Second

// ReadFile returns the decoded text of a file of at most limit bytes. Its errors are those of ReadBytes.
func ReadFile(path string, limit int64) (string, error) {
	raw, err := ReadBytes(path, limit)
	return Decode(raw), err
}

// ReadBytes returns a file of at most limit bytes as it is stored. A pipe or a
// device is read too, as in --config <(command), but it must end within 3 s, so
// that a wrong path cannot stop the caller. Every error is an *fs.PathError.
func ReadBytes(path string, limit int64) ([]byte, error) {
	f, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK|syscall.O_NOCTTY, 0)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	var in io.Reader = f
	if !info.Mode().IsRegular() {
		deadline := time.Now().Add(patience)
		_ = f.SetReadDeadline(deadline) // a file that has no deadlines answers EAGAIN instead
		in = &timedReader{file: f, deadline: deadline, awaitWriter: info.Mode()&fs.ModeNamedPipe != 0}
	}
	raw, err := ReadAll(in, limit)
	if _, named := errors.AsType[*fs.PathError](err); err != nil && !named {
		err = &fs.PathError{Op: "read", Path: path, Err: err}
	}
	return raw, err
}

// ReadAll returns the bytes of r, or ErrTooLarge if there are more than limit.
func ReadAll(r io.Reader, limit int64) ([]byte, error) {
	var raw bytes.Buffer
	if n, err := raw.ReadFrom(io.LimitReader(r, limit+1)); err != nil {
		return nil, err
	} else if n > limit {
		return nil, &tooLarge{limit}
	}
	return raw.Bytes(), nil
}

// tooLarge has no Unwrap, so that a caller who shows only the innermost error still shows the limit.
type tooLarge struct{ limit int64 }

func (e *tooLarge) Error() string        { return fmt.Sprintf("%v (over %d bytes)", ErrTooLarge, e.limit) }
func (e *tooLarge) Is(target error) bool { return target == ErrTooLarge }

// A timedReader reads a pipe or a device that was opened without blocking.
type timedReader struct {
	file        *os.File
	deadline    time.Time
	awaitWriter bool // a FIFO that has no writer yet reads as empty
}

func (t *timedReader) Read(p []byte) (int, error) {
	for time.Now().Before(t.deadline) {
		n, err := t.file.Read(p)
		idle := errors.Is(err, syscall.EAGAIN) || os.IsTimeout(err) || t.awaitWriter && errors.Is(err, io.EOF)
		if !idle {
			t.awaitWriter = false
			return n, err
		}
		time.Sleep(10 * time.Millisecond)
	}
	return 0, fmt.Errorf("the path is a pipe or a device that delivered no whole file within %v; use a plain file", patience)
}
