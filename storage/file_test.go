//go:build unix

package storage

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

func TestWriteFileThroughALink(t *testing.T) {
	defer syscall.Umask(syscall.Umask(0o077))
	dir := t.TempDir()
	target, link := filepath.Join(dir, "target"), filepath.Join(dir, "link")
	check(t, WriteFile(target, []byte("the old contents"), 0o600))
	check(t, os.Symlink("target", link))
	check(t, WriteFile(link, []byte("new"), 0o640))
	info, err := os.Stat(target)
	check(t, err)
	entries, err := os.ReadDir(dir)
	check(t, err)
	if got := string(readFile(t, target)); got != "new" || info.Mode() != 0o640 || len(entries) != 2 {
		t.Errorf("contents %q, mode %v, directory %v", got, info.Mode(), entries)
	}
}

func TestWriteFileKeepsTheOwner(t *testing.T) {
	path := filepath.Join(t.TempDir(), "agent.toml")
	check(t, WriteFile(path, nil, 0o640))
	if err := os.Chown(path, 1234, 5678); err != nil {
		t.Skip("cannot give a file away:", err)
	}
	check(t, WriteFile(path, nil, 0o640))
	info, err := os.Stat(path)
	check(t, err)
	if owner := info.Sys().(*syscall.Stat_t); owner.Uid != 1234 || owner.Gid != 5678 {
		t.Errorf("owned by %d:%d", owner.Uid, owner.Gid)
	}
}

func TestWriteFileErrorsNameThePath(t *testing.T) {
	dir := t.TempDir()
	check(t, os.Symlink("unmounted/key", dir+"/dangling"))
	for _, path := range []string{dir, dir + "/missing/key", dir + "/dangling"} {
		if err := WriteFile(path, nil, 0o600); err == nil || !strings.Contains(err.Error(), path) || strings.Contains(err.Error(), ".tmp-") {
			t.Errorf("%s: error %v", path, err)
		}
	}
}
