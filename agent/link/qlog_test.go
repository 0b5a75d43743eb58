package link

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
)

func TestQlogFilesAreBoundedAndEachHasTheHeader(t *testing.T) {
	folder := &qlogFolder{dir: t.TempDir()}
	if err := os.WriteFile(filepath.Join(folder.dir, "mine.sqlog"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	write := func(f *qlogFile, size int) {
		if err := f.write(make([]byte, size)); err != nil {
			t.Fatal(err)
		}
	}
	quiet, busy := &qlogFile{folder: folder, label: "aa", header: []byte("head")}, &qlogFile{folder: folder, label: "bb", header: []byte("head")}
	defer quiet.close()
	defer busy.close()
	write(quiet, 1)
	for range 20 {
		write(busy, 1)
		busy.size = maxQlogSize
	}
	entries, _ := os.ReadDir(folder.dir)
	if len(entries) != maxQlogFiles+1 || entries[0].Name() != "00000001-aa.sqlog" || entries[maxQlogFiles-1].Name() != "00000021-bb.sqlog" {
		t.Fatalf("the folder holds %v", entries)
	}
	if last, _ := os.ReadFile(busy.file.Name()); !bytes.Equal(last, []byte("head\x00")) {
		t.Errorf("the last file holds %q", last)
	}
}
