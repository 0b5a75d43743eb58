//go:build unix

package feed

import (
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"
)

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for start := time.Now(); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Since(start) > 30*time.Second {
			t.Fatal("gave up waiting for", what)
		}
	}
}

func TestAFileIsKeptThenASocketAndAPipeAreRead(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := os.WriteFile("feed", []byte("kept"), 0o600); err != nil {
		t.Fatal(err)
	}
	r := Open("feed")
	defer r.Close()
	eventually(t, "the fault", func() bool { return r.Err() != nil && strings.Contains(r.Err().Error(), "neither") })
	if err := os.Remove("feed"); err != nil {
		t.Fatal(err)
	}
	writers := func(open func() (io.WriteCloser, error), values ...float64) {
		for _, sinr := range values {
			eventually(t, fmt.Sprint("a reading of ", sinr), func() bool {
				if w, err := open(); err == nil {
					fmt.Fprintf(w, "peer=192.0.2.7 sinr=%g", sinr) // the writer's leaving ends the line
					w.Close()
					time.Sleep(2 * writerPoll)
				}
				return r.Read(peer).SINR == sinr
			})
		}
	}
	writers(func() (io.WriteCloser, error) { return net.Dial("unix", "feed") }, 1, 2)
	eventually(t, "the fault to clear", func() bool { return r.Err() == nil })
	for range maxWriters { // writers that never end a line keep no other out
		stalled, err := net.Dial("unix", "feed")
		if err != nil {
			t.Fatal(err)
		}
		defer stalled.Close()
		fmt.Fprint(stalled, strings.Repeat("\n", 5000), "peer=192.0")
	}
	writers(func() (io.WriteCloser, error) { return net.Dial("unix", "feed") }, 5)
	if err := syscall.Mkfifo("pipe", 0o600); err != nil || os.Rename("pipe", "feed") != nil {
		t.Fatal("no pipe:", err)
	}
	writers(func() (io.WriteCloser, error) { return os.OpenFile("feed", os.O_WRONLY|syscall.O_NONBLOCK, 0) }, 3, 4)
}
