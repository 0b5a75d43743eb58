package control

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bcdir/bcdir/agent"
)

func TestSpoolMovesOnWhenAFolderFails(t *testing.T) {
	first, second := t.TempDir(), t.TempDir()
	b := &body{spool: &spool{limit: 10, memory: budget{left: 2}}, resize: func(int64) bool { return true }, dirs: []string{filepath.Join(os.DevNull, "x"), first, second}}
	defer b.close()
	// freeze stands in for a full disk: the file can still be read, but not written.
	freeze := func() {
		path := filepath.Join(first, "frozen")
		content, _ := io.ReadAll(io.NewSectionReader(b, 0, b.size))
		_ = os.WriteFile(path, content, 0o600)
		b.file.Close()
		b.file, _ = os.Open(path)
	}
	write := func(text, wantDir string) {
		t.Helper()
		if _, err := io.WriteString(b, text); err != nil || (b.file == nil) != (wantDir == "") || b.file != nil && filepath.Dir(b.file.Name()) != wantDir {
			t.Fatalf("writing %s: %v, in %+v", text, err, b)
		}
	}
	write("ab", "")
	write("cd", first)
	freeze()
	write("ef", second)
	if got, _ := io.ReadAll(io.NewSectionReader(b, 0, b.Size())); string(got) != "abcdef" {
		t.Errorf("the body is %q", got)
	}
	freeze()
	if _, err := io.WriteString(b, "g"); !errors.Is(err, errNoRoom) {
		t.Errorf("with no folder left: %v", err)
	}
}

func TestABodyThatGetsNoRoomIsRefused(t *testing.T) {
	s, room := spool{limit: 10, memory: budget{left: 100}}, func(size int64) bool { return size <= 5 }
	for _, declared := range []int64{6, -1} {
		if _, err := s.read(strings.NewReader("123456"), declared, false, room); !errors.Is(err, agent.ErrBusy) || s.memory.left != 100 {
			t.Errorf("declared as %d: %v, with %d bytes of memory left", declared, err, s.memory.left)
		}
	}
}
