// Package inbox stores received objects as DIR/PEER/NAME: whole or not at all,
// never in place of another file, and within a quota.
package inbox

import (
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"syscall"
)

// partial holds the objects under way. No peer's name starts with a dot.
const partial = ".partial"

// errFull says that the quota or the disk has no room for an object.
var errFull = errors.New("inbox full")

// Inbox is safe for concurrent use. It holds no descriptor between objects, so
// its folder may be removed, or its disk mounted, at any time.
type Inbox struct {
	dir  string
	link func(root *os.Root, from, to string) error

	mu    sync.Mutex // guards usage, and makes choosing and taking a name one step
	usage usage
}

// Open returns the inbox in dir, having removed what a crash left half-written.
// A fault in dir is reported by each Create for as long as it lasts.
func Open(dir string, quota int64) *Inbox {
	in := &Inbox{dir: dir, link: (*os.Root).Link, usage: usage{quota: quota}}
	if root, err := in.open(); err == nil {
		root.Close()
	}
	return in
}

// open returns the inbox's folder. The first success also takes stock of it.
func (in *Inbox) open() (*os.Root, error) {
	if err := os.MkdirAll(in.dir, 0o750); err != nil {
		return nil, err
	}
	root, err := os.OpenRoot(in.dir)
	if err != nil {
		return nil, err
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.usage.walks == 0 {
		_ = root.RemoveAll(partial) // leftovers cost space, but harm no object
		in.usage.walk(root)
	}
	return root, nil
}

// Create reserves room for an object. The caller must Commit or Abort it.
func (in *Inbox) Create(peer, name string, size int64) (*File, error) {
	if err := errors.Join(CheckName(peer), CheckName(name)); err != nil {
		return nil, err
	}
	if peer == partial || size < 0 {
		return nil, fmt.Errorf("inbox: cannot store %d bytes from %q", size, peer)
	}
	root, err := in.open()
	if err != nil {
		return nil, describe(err)
	}
	in.mu.Lock()
	err = in.usage.reserve(root, size)
	in.mu.Unlock()
	if err != nil {
		root.Close()
		return nil, err
	}
	f := &File{in: in, root: root, peer: peer, name: name, size: size, temporary: filepath.Join(partial, rand.Text())}
	if err := f.create(); err != nil {
		f.Abort()
		return nil, describe(err)
	}
	return f, nil
}

// Holds reports whether the last copy stored under name has this size and
// SHA-256, and if so its path.
func (in *Inbox) Holds(peer, name string, size int64, sum [32]byte) (path string, ok bool) {
	if CheckName(peer) != nil || CheckName(name) != nil {
		return "", false
	}
	root, err := os.OpenRoot(in.dir)
	if err != nil {
		return "", false
	}
	defer root.Close()
	folder, err := root.OpenRoot(peer)
	if err != nil {
		return "", false
	}
	defer folder.Close()
	n, err := firstFree(folder, name)
	if err != nil || n == 0 {
		return "", false
	}
	name = numbered(name, n-1)
	if info, err := folder.Lstat(name); err != nil || !info.Mode().IsRegular() || info.Size() != size {
		return "", false
	}
	file, err := folder.Open(name)
	if err != nil {
		return "", false
	}
	defer file.Close()
	hash := sha256.New()
	if _, err := io.Copy(hash, file); err != nil || [32]byte(hash.Sum(nil)) != sum {
		return "", false
	}
	return filepath.Join(in.dir, peer, name), true
}

// makeFolder creates name if it is missing, with at least perm whatever the umask.
func makeFolder(root *os.Root, name string, perm fs.FileMode) (created bool, err error) {
	if err := root.Mkdir(name, perm); errors.Is(err, fs.ErrExist) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	if info, err := root.Stat(name); err == nil && info.Mode().Perm() != perm {
		_ = root.Chmod(name, info.Mode()|perm) // FAT has no modes
	}
	return true, nil
}

// describe names the inbox in a file system's error, and marks a full disk.
func describe(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT):
		return fmt.Errorf("%w: %w", errFull, err)
	}
	return fmt.Errorf("inbox: %w", err)
}
