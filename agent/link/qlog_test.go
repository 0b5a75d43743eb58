package link

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
	"time"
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

func TestQlogKeepsItsFileThroughAFailedWrite(t *testing.T) {
	e := &Endpoint{qlogs: qlogFolder{dir: t.TempDir()}}
	f := &qlogFile{folder: &e.qlogs, label: "aa", header: []byte("head")}
	defer f.close()
	if err := f.write([]byte("1")); err != nil {
		t.Fatal(err)
	}
	good, began := f.file, time.Now()
	f.file, _ = os.Open(good.Name()) // it refuses writes, as a full disk does
	if f.write([]byte("2")) == nil || e.QlogErr() == nil {
		t.Error("a failed write is no fault")
	}
	f.file.Close()
	f.file = good
	if f.write([]byte("3")) != nil || e.QlogErr() == nil && time.Since(began) < qlogMended {
		t.Error("one write that succeeds hides those that fail")
	}
	e.qlogs.failure.Store(&qlogFailure{os.ErrInvalid, began.Add(-qlogMended)})
	err := f.write([]byte("4"))
	if text, _ := os.ReadFile(good.Name()); err != nil || e.QlogErr() != nil || string(text) != "head134" {
		t.Errorf("the file holds %q, and the fault is %v", text, e.QlogErr())
	}
}
