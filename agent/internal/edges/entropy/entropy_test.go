package entropy

import (
	"bytes"
	"io"
	"io/fs"
	"strings"
	"syscall"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"
)

// oldKernel has no getrandom, and a /dev/urandom that gives every board the same bytes.
func oldKernel(random *fstest.MapFile) source {
	return source{
		probe:        func() error { return syscall.ENOSYS },
		openBlocking: func() (fs.File, error) { return fstest.MapFS{"random": random}.Open("random") },
		read:         func(p []byte) (int, error) { clear(p); return len(p), nil },
		notices:      io.Discard,
	}
}

func device(content []byte) *fstest.MapFile {
	return &fstest.MapFile{Data: content, Mode: fs.ModeDevice | fs.ModeCharDevice}
}

func TestWithoutGetrandomAKeyHasTheBlockingPoolsBits(t *testing.T) {
	gathered := bytes.Repeat([]byte{7}, 32)
	if key, err := oldKernel(device(gathered)).newKey(); err != nil || !bytes.Equal(key.Seed(), gathered) {
		t.Errorf("%x, %v", key, err)
	}
	if found, err := oldKernel(device(nil)).examine(); err != nil || !strings.Contains(found, "3.17") {
		t.Errorf("%q, %v", found, err)
	}
}

func TestWithNoSourceThereIsNoKey(t *testing.T) {
	for name, random := range map[string]*fstest.MapFile{
		"missing": nil, "a plain file": {Data: make([]byte, 32)}, "cut short": device(make([]byte, 31)),
	} {
		if key, err := oldKernel(random).newKey(); key != nil || err == nil {
			t.Errorf("%s: %x, %v", name, key, err)
		}
	}
}

func TestAnUnseededKernelIsAwaitedAndExplained(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		said, notices := io.Pipe()
		s := source{
			probe:   func() error { return syscall.EAGAIN },
			read:    func(p []byte) (int, error) { time.Sleep(time.Hour); return len(p), nil },
			notices: notices,
		}
		if _, err := s.examine(); err == nil {
			t.Error("an unseeded generator is no fault")
		}
		start := time.Now()
		go func() { _, err := s.newKey(); notices.CloseWithError(err) }()
		if text, err := io.ReadAll(said); err != nil || time.Since(start) != time.Hour || !strings.Contains(string(text), "rngd") {
			t.Errorf("after %v: %q, %v", time.Since(start), text, err)
		}
	})
}
