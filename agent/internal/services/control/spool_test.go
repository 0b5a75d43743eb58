package control

import (
	"bytes"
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
	b := &body{spool: &spool{limit: 10, memory: budget{left: 2}, total: budget{left: 10}}, dirs: []string{filepath.Join(os.DevNull, "x"), first, second}}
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

func TestSpoolIsBoundedOverAllBodies(t *testing.T) {
	s := spool{limit: 10, memory: budget{left: 100}, total: budget{left: 15}}
	held, err := s.read(bytes.NewReader(make([]byte, 10)), 10)
	if err != nil {
		t.Fatal(err)
	}
	for _, declared := range []int64{6, -1} {
		if _, err := s.read(strings.NewReader("123456"), declared); !errors.Is(err, agent.ErrBusy) {
			t.Errorf("declared as %d: %v", declared, err)
		}
	}
	if held.close(); s.total.left != 15 || s.memory.left != 100 {
		t.Errorf("budgets are %d and %d", s.total.left, s.memory.left)
	}
}
