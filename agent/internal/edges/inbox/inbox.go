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

	"github.com/bcdir/bcdir/internal/disk"
)

// partial holds the objects under way. No peer's name starts with a dot.
const partial = ".partial"

// errFull says that the quota or the disk has no room for an object.
var errFull = errors.New("inbox full")

// ErrMoved says that the inbox was replaced or mounted over while an object was
// being received. The object has to be sent again.
var ErrMoved = errors.New("the folder was replaced meanwhile")

// Inbox is safe for concurrent use. It holds no descriptor between objects, so
// its folder may be removed, or its disk mounted, at any time.
type Inbox struct {
	dir    string
	folder *disk.Folder
	link   func(root *os.Root, from, to string) error
	queued queuedTable

	mu         sync.Mutex // guards what follows, and makes choosing and taking a name one step
	usage      usage
	generation int // of the folder that usage describes
	// failure is why the latest object, of failedSize bytes, could not be stored.
	failure    error
	failedSize int64
	failedPeer string // whose object last failed in its last step
}

// Open returns the inbox in folder, having removed what a crash left half-written.
// A fault in the folder is reported by each Create for as long as it lasts.
func Open(folder *disk.Folder, quota int64) *Inbox {
	in := &Inbox{dir: folder.Path(), folder: folder, link: (*os.Root).Link, usage: usage{quota: quota}}
	if root, _, err := in.open(); err == nil {
		root.Close()
	}
	return in
}

// open returns the inbox's folder, and takes stock of one that it has not seen before.
func (in *Inbox) open() (root *os.Root, generation int, err error) {
	if generation, err = in.folder.Open(); err != nil {
		return nil, 0, err
	}
	if root, err = os.OpenRoot(in.dir); err != nil {
		return nil, 0, err
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	if generation > in.generation {
		in.generation = generation
		_ = root.RemoveAll(partial) // leftovers cost space, but harm no object
		in.usage.walk(root)
	}
	return root, generation, nil
}

// Create reserves room for an object. The caller must Commit or Abort it.
func (in *Inbox) Create(peer, name string, size int64) (_ *File, err error) {
	if err := errors.Join(CheckName(peer), CheckName(name)); err != nil {
		return nil, err
	}
	if peer == partial || size < 0 {
		return nil, fmt.Errorf("inbox: cannot store %d bytes from %q", size, peer)
	}
	defer func() { in.noteFailure(size, err) }()
	root, generation, err := in.open()
	if err != nil {
		return nil, describe(err)
	}
	if err := in.reserve(root, generation, size); err != nil {
		root.Close()
		return nil, err
	}
	f := &File{in: in, root: root, generation: generation, peer: peer, name: name, size: size, temporary: filepath.Join(partial, rand.Text())}
	if err := f.create(); err != nil {
		f.Abort()
		return nil, describe(err)
	}
	return f, nil
}

// Holds reports whether the last copy stored under name has this size and
// SHA-256, and if so its path. It makes that copy durable, since the run that
// stored it may have died before it had.
func (in *Inbox) Holds(peer, name string, size int64, sum [32]byte) (path string, ok bool) {
	if CheckName(peer) != nil || CheckName(name) != nil {
		return "", false
	}
	root, _, err := in.open()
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
	if _, err := io.Copy(hash, file); err != nil || [32]byte(hash.Sum(nil)) != sum || syncFolder(folder) != nil || syncFolder(root) != nil {
		return "", false
	}
	return filepath.Join(in.dir, peer, name), true
}

// inPlace fails with ErrMoved if the inbox's path no longer leads to the folder of this generation.
func (in *Inbox) inPlace(generation int) error {
	now, err := in.folder.Open()
	if err == nil && now != generation {
		return ErrMoved
	}
	return err
}

// makeFolder creates name if it is missing, with at least perm whatever the umask.
func makeFolder(root *os.Root, name string, perm fs.FileMode) error {
	if err := root.Mkdir(name, perm); errors.Is(err, fs.ErrExist) {
		return nil
	} else if err != nil {
		return err
	}
	if info, err := root.Stat(name); err == nil && info.Mode().Perm() != perm {
		_ = root.Chmod(name, info.Mode()|perm) // FAT has no modes
	}
	return nil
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
