package storage

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
)

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func readFile(tb testing.TB, path string) []byte {
	tb.Helper()
	data, err := os.ReadFile(path)
	check(tb, err)
	return data
}

func save(t *testing.T, s *Store, text string) {
	t.Helper()
	check(t, s.Save("r", 1, []byte(text)))
}

func expect(t *testing.T, s *Store, text string, damage error) {
	t.Helper()
	if r, err := s.Load("r", 1); err != nil || string(r.Payload) != text || !errors.Is(r.Damage, damage) {
		t.Fatalf("loaded %q with damage %v, error %v; want %q with damage %v", r.Payload, r.Damage, err, text, damage)
	}
}

func expectError(t *testing.T, s *Store, want error) {
	t.Helper()
	if _, err := s.Load("r", 1); !errors.Is(err, want) {
		t.Fatalf("error %v, want %v", err, want)
	}
}

func TestGoldenRecord(t *testing.T) {
	r, err := Open("testdata").Load("golden", 9)
	if err != nil || r.Version != 3 || string(r.Payload) != "payload" {
		t.Errorf("loaded %+v, error %v", r, err)
	}
	dir := t.TempDir()
	check(t, Open(dir).Save("golden", 3, []byte("payload")))
	if got, want := readFile(t, dir+"/golden.0"), readFile(t, "testdata/golden.0"); !bytes.Equal(got, want) {
		t.Errorf("saved %x, want %x", got, want)
	}
}

func TestAnyDamageFallsBackAndHeals(t *testing.T) {
	good := envelope{"r", 2, 1, []byte("new")}.encode()
	damaged := [][]byte{
		make([]byte, len(good)),
		append(slices.Clone(good), 0),
		envelope{"other", 2, 1, nil}.encode(),
		envelope{"r", 2, 1, make([]byte, maxEnvelope)}.encode(),
		seal([]byte(magic + "\x01\xa1r\x02\x01\xc6\xff\xff\xff\xff")), // declares 4 GiB
	}
	for i := range good {
		damaged = append(damaged, good[:i])
		for bit := range 8 {
			flipped := slices.Clone(good)
			flipped[i] ^= 1 << bit
			damaged = append(damaged, flipped)
		}
	}
	for _, data := range damaged {
		files := newFakeFiles()
		s := files.store()
		save(t, s, "old")
		save(t, s, "new")
		files.names["state/r.1"].data = data
		expect(t, s, "old", ErrDamaged)
		save(t, s, "healed")
		expect(t, s, "healed", nil)
	}
}

func TestBothCopiesDamaged(t *testing.T) {
	files := newFakeFiles()
	s := files.store()
	save(t, s, "old")
	save(t, s, "new")
	files.unreadable = "state/r.1"
	expect(t, s, "old", ErrDamaged)
	files.names["state/r.0"].data = nil
	expectError(t, s, ErrDamaged)
	save(t, s, "afresh")
	files.unreadable = "" // the old copy must not come back
	expect(t, s, "afresh", nil)
}

func TestNewerIsNeverOverwritten(t *testing.T) {
	for _, newer := range [][]byte{envelope{"r", 7, 2, nil}.encode(), seal([]byte(magic + "\x02anything"))} {
		for _, slot := range []string{"r.0", "r.1"} {
			files := newFakeFiles()
			s := files.store()
			save(t, s, "one")
			save(t, s, "two")
			files.names["state/"+slot].data = newer
			expectError(t, s, ErrNewer)
			if err := s.Save("r", 1, nil); !errors.Is(err, ErrNewer) || !bytes.Equal(files.names["state/"+slot].data, newer) {
				t.Errorf("saving over %x in %s: error %v", newer, slot, err)
			}
		}
	}
}

func TestMissingDirectoryComesLate(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "state")
	s := Open(dir)
	expectError(t, s, ErrNotFound)
	if err := s.Save("r", 1, nil); !errors.Is(err, fs.ErrNotExist) || !strings.Contains(err.Error(), dir+" is missing") {
		t.Errorf("error %v", err)
	}
	check(t, os.Mkdir(dir, 0o700))
	save(t, s, "mounted")
	expect(t, Open(dir), "mounted", nil)
}

func TestLimits(t *testing.T) {
	s := newFakeFiles().store()
	longest := strings.Repeat("n", maxName)
	for _, name := range []string{"", ".r", "../r", "a/b", "a b", "a\x00b", "é", longest + "n"} {
		_, err := s.Load(name, 1)
		if s.Save(name, 1, nil) == nil || err == nil || errors.Is(err, ErrNotFound) {
			t.Errorf("accepted the name %q", name)
		}
	}
	if s.Save("r", 1, make([]byte, maxPayload+1)) == nil {
		t.Error("accepted an oversized payload")
	}
	for _, size := range []int{0, maxPayload} {
		check(t, s.Save(longest, 65535, make([]byte, size)))
		if r, err := s.Load(longest, 65535); err != nil || len(r.Payload) != size {
			t.Errorf("saved %d bytes, loaded %d, error %v", size, len(r.Payload), err)
		}
	}
}

func TestConcurrentSaves(t *testing.T) {
	s := newFakeFiles().store()
	var savers sync.WaitGroup
	for range 20 {
		savers.Go(func() { _ = s.Save("r", 1, nil) })
	}
	savers.Wait()
	if found, err := s.survey("r", 1); err != nil || found.latest.sequence != 20 {
		t.Errorf("sequence %d, error %v", found.latest.sequence, err)
	}
}

func FuzzEnvelope(f *testing.F) {
	golden := readFile(f, "testdata/golden.0")
	f.Add(golden)
	f.Add(golden[len(magic) : len(golden)-checksumSize])
	f.Add([]byte("\x02"))
	f.Add([]byte("\x01\xdb\xff\xff\xff\xff"))
	f.Add([]byte("\x01\xa1r\x02\x01\xc6\xff\xff\xff\xff"))
	f.Fuzz(func(t *testing.T, input []byte) {
		// Sealing the input takes the fuzzer past the checksum.
		for _, data := range [][]byte{input, seal(append([]byte(magic), input...))} {
			e, err := decodeEnvelope(data)
			if err != nil {
				if errors.Is(err, ErrDamaged) == errors.Is(err, ErrNewer) {
					t.Fatalf("unclassified error %v", err)
				}
				continue
			}
			if again, err := decodeEnvelope(e.encode()); err != nil || !bytes.Equal(again.encode(), e.encode()) {
				t.Fatalf("%+v came back as %+v, error %v", e, again, err)
			}
		}
	})
}
