//go:build unix

package text

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

func TestPipesAndDevicesCannotHoldTheReader(t *testing.T) {
	defer func(usual time.Duration) { patience = usual }(patience)
	path := filepath.Join(t.TempDir(), "fifo")
	if err := syscall.Mkfifo(path, 0o600); err != nil {
		t.Fatal(err)
	}
	patience = time.Minute
	written := make(chan error)
	go func() { written <- os.WriteFile(path, []byte("a\r"), 0) }()
	if got, err := ReadFile(path, 10); got != "a\n" || errors.Join(err, <-written) != nil {
		t.Errorf("a pipe with a writer: %q, %v", got, err)
	}
	if _, err := ReadFile("/dev/zero", 10); !errors.Is(err, ErrTooLarge) {
		t.Errorf("an endless device: %v", err)
	}

	patience = 30 * time.Millisecond
	if _, err := ReadFile(path, 10); err == nil || !strings.Contains(err.Error(), "pipe") {
		t.Errorf("a pipe with no writer: %v", err)
	}
	writer, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer writer.Close()
	if _, err := ReadFile(path, 10); err == nil || !strings.Contains(err.Error(), "pipe") {
		t.Errorf("a pipe whose writer is silent: %v", err)
	}
}
