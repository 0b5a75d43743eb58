package disk

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// board is a root partition, and a data partition that can be mounted at data.
type board struct {
	t          *testing.T
	root, data string
	mounted    bool
	extra      string // further lines of mountinfo
}

func newBoard(t *testing.T) *board {
	b := &board{t: t, root: resolve(t.TempDir())}
	b.data = filepath.Join(b.root, "my data")
	b.check(errors.Join(os.Mkdir(b.data, 0o755), os.Mkdir(b.data+".other", 0o755)))
	b.describe()
	return b
}

func (b *board) check(err error) {
	b.t.Helper()
	if err != nil {
		b.t.Fatal(err)
	}
}

func (b *board) escaped() string { return strings.ReplaceAll(b.data, " ", `\040`) }

func (b *board) describe() {
	table := "1 0 8:1 / / rw - ext4 /dev/root rw\n" + b.extra
	if b.mounted {
		table += fmt.Sprintf("2 1 8:2 / %s rw - ext4 /dev/data rw\n", b.escaped())
	}
	b.check(os.WriteFile(filepath.Join(b.root, "mountinfo"), []byte(table), 0o644))
}

// toggle mounts or unmounts the partition.
func (b *board) toggle() {
	b.check(errors.Join(os.Rename(b.data, b.data+".swap"), os.Rename(b.data+".other", b.data), os.Rename(b.data+".swap", b.data+".other")))
	b.mounted = !b.mounted
	b.describe()
}

func (b *board) folder(path string) *Folder {
	f := NewFolder(filepath.Join(b.data, path), filepath.Join(b.root, "record"))
	f.system = system{filepath.Join(b.root, "mountinfo"), filepath.Join(b.root, "fstab")}
	return f
}

func (b *board) opens(f *Folder) int {
	b.t.Helper()
	b.check(f.Check())
	generation, err := f.Open()
	b.check(err)
	return generation
}

func (b *board) lacks(f *Folder, words string) {
	b.t.Helper()
	_, err := f.Open()
	if left, _ := os.ReadDir(b.data); !errors.Is(err, ErrAbsent) || !errors.Is(f.Check(), ErrAbsent) || !strings.Contains(err.Error(), words) || len(left) > 0 {
		b.t.Fatalf("got %v, and made %v; want %q", err, left, words)
	}
}

func TestAFolderIsAbsentWhileThePartitionThatItWasOnIsNotMounted(t *testing.T) {
	for _, path := range []string{".", "state"} {
		b := newBoard(t)
		b.toggle()
		running := b.folder(path)
		first := b.opens(running)
		b.toggle()
		b.lacks(running, "not mounted")
		b.lacks(b.folder(path), "delete "+running.record)
		if b.toggle(); b.opens(running) == first || b.opens(running) != first+1 {
			t.Errorf("%s: the generation did not rise once", path)
		}
		b.toggle()
		b.check(os.Remove(running.record))
		b.opens(b.folder(path))
	}
}

func TestAtTheFirstBootFstabOrAMissingParentTells(t *testing.T) {
	b := newBoard(t)
	b.lacks(b.folder("bcdir/state"), "bcdir is missing")
	b.check(os.WriteFile(filepath.Join(b.root, "fstab"), fmt.Appendf(nil, "# /dev/old %s ext4\n\n/dev/swap none swap sw\n", b.root), 0o644))
	b.check(b.folder("state").Check())
	b.check(os.WriteFile(filepath.Join(b.root, "fstab"), fmt.Appendf(nil, "LABEL=data\t%s/ ext4 nofail 0 2\n", b.escaped()), 0o644))
	b.lacks(b.folder("state"), "fstab names")
	for _, decoy := range []string{"3 1 8:1 %[1]s %[1]s rw - ext4 /dev/root rw\n", "3 1 0:9 / %s rw - autofs systemd-1 rw\n"} {
		b.extra = fmt.Sprintf(decoy, b.escaped())
		b.describe()
		b.lacks(b.folder("state"), "fstab names")
	}
	b.toggle()
	b.opens(b.folder("state"))
}

func TestAFolderThatIsMountedOverIsAnotherAndIsRemembered(t *testing.T) {
	b := newBoard(t)
	f := b.folder("state")
	first := b.opens(f)
	if b.toggle(); b.opens(f) == first {
		t.Error("the generation is the same")
	}
	b.toggle()
	if err := b.folder("state").Check(); !errors.Is(err, ErrAbsent) {
		t.Errorf("what the first boot left under the mount point gives %v", err)
	}
}

func TestOnlyAKeptFolderIsNotMadeAgain(t *testing.T) {
	b := newBoard(t)
	f := b.folder("updates")
	b.opens(f)
	b.check(os.Remove(f.Path()))
	b.opens(f)
	f.Keep()
	b.check(os.Remove(f.Path()))
	b.lacks(b.folder("updates"), "create it empty")
	b.check(os.Mkdir(f.Path(), 0o750))
	b.opens(f)
}

func TestALinkIntoAPartitionIsFollowed(t *testing.T) {
	b := newBoard(t)
	b.check(os.Symlink(filepath.Join(b.data, "state"), filepath.Join(b.root, "state")))
	b.lacks(b.folder("../state"), "is a link")
}

func TestTheRecordsFormatIsFixedAndANewerOneIsKept(t *testing.T) {
	golden, err := os.ReadFile("testdata/mounts-v1.json")
	b := newBoard(t)
	b.check(err)
	b.toggle()
	f := b.folder("updates")
	b.opens(f)
	f.Keep()
	if got, _ := os.ReadFile(f.record); strings.ReplaceAll(string(got), b.data, "/data") != string(golden) {
		t.Errorf("it is written as %s", got)
	}
	newer := []byte(`{"version":2,"folders":[]}`)
	b.check(os.WriteFile(f.record, newer, 0o644))
	b.opens(b.folder("inbox"))
	if got, _ := os.ReadFile(f.record); string(got) != string(newer) {
		t.Errorf("a newer record became %s", got)
	}
}
