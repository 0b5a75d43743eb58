package inbox

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/internal/disk"
)

func open(dir string, quota int64) *Inbox { return Open(disk.NewFolder(dir, ""), quota) }

func store(in *Inbox, name, content string) (string, error) {
	f, err := in.Create("rsu", name, int64(len(content)))
	if err != nil {
		return "", err
	}
	defer f.Abort()
	if _, err := f.WriteAt([]byte(content), 0); err != nil {
		return "", err
	}
	return f.Commit()
}

func mustStore(t *testing.T, in *Inbox, name, content string) string {
	t.Helper()
	path, err := store(in, name, content)
	must(t, err)
	return path
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func files(dir string) []string {
	found, _ := filepath.Glob(filepath.Join(dir, "*"))
	return found
}

func TestNames(t *testing.T) {
	for _, name := range []string{"", ".", "..", "../x", "/x", `a\b`, "a\x00", "a\n", "a\u0085", "\xff", strings.Repeat("x", 256)} {
		if _, err := store(open(t.TempDir(), 100), name, "x"); err == nil {
			t.Errorf("%q was accepted", name)
		}
	}
	for name, second := range map[string]string{
		"tile.bin": "tile.1.bin", "tile": "tile.1", ".hidden": ".hidden.1", "-a b": "-a b.1",
		strings.Repeat("é", 125) + "x.bin": strings.Repeat("é", 124) + ".1.bin",
		"a." + strings.Repeat("x", 253):    "a." + strings.Repeat("x", 251) + ".1",
	} {
		in := open(t.TempDir(), 100)
		for _, want := range []string{name, second} {
			if got := filepath.Base(mustStore(t, in, name, "x")); got != want {
				t.Errorf("%q landed as %q, want %q", name, got, want)
			}
		}
	}
}

func TestConcurrentObjectsNeverReplaceEachOther(t *testing.T) {
	for _, links := range []bool{true, false} {
		in := open(t.TempDir(), 1000)
		if !links {
			in.link = func(*os.Root, string, string) error { return syscall.EPERM }
		}
		paths := make([]string, 20)
		var group sync.WaitGroup
		for i := range paths {
			group.Go(func() { paths[i], _ = store(in, "a.txt", fmt.Sprint(i)) })
		}
		group.Wait()
		for i, path := range paths {
			if got, err := os.ReadFile(path); string(got) != fmt.Sprint(i) {
				t.Errorf("links %v: object %d reads %q, %v", links, i, got, err)
			}
		}
		if path := mustStore(t, in, "a.txt", ""); filepath.Base(path) != "a.20.txt" {
			t.Errorf("the next copy is %s", path)
		}
		if left := files(filepath.Join(in.dir, partial)); left != nil || in.usage.reserved != 0 || in.usage.walks != 1 {
			t.Errorf("left %v, usage %+v", left, in.usage)
		}
	}
}

func TestUnfinishedObjectIsHiddenAndSweptAfterACrash(t *testing.T) {
	dir := t.TempDir()
	f, err := open(dir, 10).Create("rsu", "a", 10)
	must(t, err)
	defer f.Abort()
	if _, err := f.WriteAt([]byte("ab"), 9); err == nil {
		t.Error("a write past the reserved size was accepted")
	}
	if seen := files(filepath.Join(dir, "rsu")); seen != nil {
		t.Errorf("visible before Commit: %v", seen)
	}
	info, err := os.Stat(mustStore(t, open(dir, 10), "a", "0123456789"))
	must(t, err)
	if left := files(filepath.Join(dir, partial)); left != nil || info.Mode().Perm() != 0o640 {
		t.Errorf("left %v, mode %v", left, info.Mode())
	}
}

func TestQuotaCountsOldFilesAndReservationsAndSeesRemovals(t *testing.T) {
	dir := t.TempDir()
	path := mustStore(t, open(dir, 10), "a", "1234")
	in := open(dir, 10)
	f, err := in.Create("rsu", "b", 4)
	must(t, err)
	_, err = store(in, "c", "123")
	if !errors.Is(err, errFull) || !strings.Contains(err.Error(), "8 bytes of a quota of 10") {
		t.Fatalf("got %v", err)
	}
	f.Abort()
	f.Abort()
	must(t, os.Remove(path))
	mustStore(t, in, "c", "0123456789")
	if _, err := store(in, "d", "1"); !errors.Is(err, errFull) {
		t.Fatalf("got %v", err)
	}
}

func TestLargeFullInboxIsNotWalkedForEachRefusal(t *testing.T) {
	dir := t.TempDir()
	for i := range cheapWalk + 1 {
		must(t, os.WriteFile(filepath.Join(dir, fmt.Sprint(i)), []byte{0}, 0o600))
	}
	synctest.Test(t, func(t *testing.T) {
		in := open(dir, cheapWalk+1)
		if _, err := store(in, "a", "x"); !errors.Is(err, errFull) || in.usage.walks != 1 {
			t.Fatalf("got %v after %d walks", err, in.usage.walks)
		}
		must(t, os.Remove(filepath.Join(dir, "0")))
		time.Sleep(time.Second)
		mustStore(t, in, "a", "x")
	})
}

func TestObjectLargerThanTheDiskIsRefused(t *testing.T) {
	if _, err := open(t.TempDir(), 1<<62).Create("rsu", "a", 1<<61); !errors.Is(err, errFull) {
		t.Fatalf("got %v", err)
	}
}

func TestWorksAgainWhenTheFolderDoes(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "inbox")
	must(t, os.WriteFile(dir, nil, 0o600))
	in := open(dir, 10)
	if _, err := store(in, "a", "x"); err == nil {
		t.Fatal("stored under a file")
	}
	for range 2 {
		must(t, os.RemoveAll(dir))
		mustStore(t, in, "a", "x")
	}
}

func TestSymlinksLeadNowhere(t *testing.T) {
	for _, planted := range []string{"rsu", "rsu/a", partial} {
		dir, outside := t.TempDir(), t.TempDir()
		in := open(dir, 10)
		must(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, planted)), 0o700))
		must(t, os.Symlink(filepath.Join(outside, filepath.Dir(planted)), filepath.Join(dir, planted)))
		_, err := store(in, "a", "x")
		if escaped := files(outside); escaped != nil || (err == nil) != (planted == "rsu/a") {
			t.Errorf("%s: wrote %v outside; error %v", planted, escaped, err)
		}
	}
}

func TestHoldsLooksAtTheLastCopy(t *testing.T) {
	in := open(t.TempDir(), 100)
	holds := func(content string) string {
		path, _ := in.Holds("rsu", "a", int64(len(content)), sha256.Sum256([]byte(content)))
		return path
	}
	for _, content := range []string{"one", "two", "six"} {
		if path := holds(content); path != "" {
			t.Errorf("%s is held early, at %s", content, path)
		}
		if path := mustStore(t, in, "a", content); holds(content) != path {
			t.Errorf("%s is not held at %s", content, path)
		}
	}
	if path := holds("one"); path != "" {
		t.Errorf("an older copy counts: %s", path)
	}
}

func TestAFaultInAPeersFolderLastsAsLongAsItsCause(t *testing.T) {
	dir := t.TempDir()
	in, obstacle := open(dir, 1<<20), filepath.Join(dir, "rsu")
	must(t, os.WriteFile(obstacle, nil, 0o600))
	if _, err := store(in, "a", "x"); err == nil {
		t.Fatal("stored under a file")
	}
	other, err := in.Create("other", "a", 0)
	must(t, err)
	_, err = other.Commit()
	must(t, err)
	if err := in.Fault(); err == nil || !strings.Contains(err.Error(), obstacle+" is not a directory") {
		t.Errorf("after another peer's object, the fault is %v", err)
	}
	must(t, os.Remove(obstacle))
	must(t, in.Fault())
}

func TestAnObjectThatIsRemovedWhileItArrivesIsRefusedWithThatCause(t *testing.T) {
	dir := t.TempDir()
	f, err := open(dir, 10).Create("rsu", "a", 1)
	must(t, err)
	defer f.Abort()
	if os.RemoveAll(filepath.Join(dir, partial)) != nil {
		t.Skip("this system keeps a file that is open")
	}
	if _, err := f.Commit(); err == nil || !strings.Contains(err.Error(), "another program removed") {
		t.Error(err)
	}
}
