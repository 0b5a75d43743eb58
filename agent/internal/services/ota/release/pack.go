package release

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/bcdir/bcdir/internal/disk"
	"github.com/bcdir/bcdir/storage"
)

// ErrUnfit says that Pack cannot make an update of what it was given.
var ErrUnfit = errors.New("cannot pack")

// Description is what Pack signs beside the image.
type Description struct {
	Version  uint64
	Hardware []string
	// FileName is the image's original name, of which the extension is kept.
	FileName string
}

// Pack copies an image into dir, which must be empty or missing, and then writes
// its signed manifest there.
func Pack(dir string, signer Signer, d Description, image io.Reader) (m *Manifest, err error) {
	h := Head{Version: d.Version, Hardware: d.Hardware}
	if suffix := filepath.Ext(d.FileName); plain(suffix) && suffix != "." {
		h.suffix = suffix
	}
	if err := h.checkLimits(); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnfit, err)
	}
	if err := makeDirs(dir); err != nil {
		return nil, err
	}
	if entries, err := os.ReadDir(dir); err != nil {
		return nil, err
	} else if len(entries) > 0 {
		return nil, fmt.Errorf("%w: %s is not empty; give each update a new folder", ErrUnfit, dir)
	}
	out, err := os.OpenFile(filepath.Join(dir, h.ImageName()), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			_ = os.Remove(out.Name()) // err is the one to report
		}
	}()
	cut := newCutter()
	h.Size, err = io.Copy(io.MultiWriter(out, cut), io.LimitReader(image, MaxImage+1))
	switch err := cmp.Or(err, disk.Sync(out), out.Close(), disk.SyncDir(dir)); {
	case err != nil:
		return nil, err
	case h.Size == 0:
		return nil, fmt.Errorf("%w: the image is empty", ErrUnfit)
	case h.Size > MaxImage:
		return nil, fmt.Errorf("%w: the image is over 4 GiB", ErrUnfit)
	}
	cut.end()
	raw := h.sign(signer, cut.fragments)
	if err := storage.WriteFile(filepath.Join(dir, ManifestName), raw, 0o644); err != nil {
		return nil, err
	}
	return Parse(raw)
}

// makeDirs is os.MkdirAll, with each new name made durable.
func makeDirs(dir string) error {
	parent := filepath.Dir(filepath.Clean(dir))
	if _, err := os.Stat(parent); errors.Is(err, fs.ErrNotExist) && parent != dir {
		if err := makeDirs(parent); err != nil {
			return err
		}
	}
	return disk.MakeDir(dir, 0o755)
}

// cutter ends a fragment where a rolling hash of the last 64 bytes says so, and
// not at fixed offsets, so that bytes inserted in an image change only the
// fragments around them. Changing the rule would cost every unit one whole image.
type cutter struct {
	gear      [256]uint64
	rolling   uint64
	size      int64
	hash      hash.Hash
	fragments []Fragment
}

// cutBits are zero once in minFragment bytes, so fragments average twice that.
const cutBits = 19

func newCutter() *cutter {
	c := &cutter{hash: sha256.New()}
	for i := range c.gear {
		sum := sha256.Sum256([]byte{byte(i)})
		c.gear[i] = binary.BigEndian.Uint64(sum[:])
	}
	return c
}

func (c *cutter) Write(p []byte) (int, error) {
	start := 0
	for i, b := range p {
		c.rolling = c.rolling<<1 + c.gear[b]
		if c.size++; c.size == MaxFragment || c.size >= minFragment && c.rolling>>(64-cutBits) == 0 {
			c.hash.Write(p[start : i+1])
			c.end()
			start = i + 1
		}
	}
	c.hash.Write(p[start:])
	return len(p), nil
}

func (c *cutter) end() {
	if c.size > 0 {
		c.fragments = append(c.fragments, Fragment{Size: c.size, SHA256: [sha256.Size]byte(c.hash.Sum(nil))})
	}
	c.size = 0
	c.hash.Reset()
}

// Copy moves the fragment's bytes from r to w, through buffer, and reports
// whether they were all there and match its hash.
func (f Fragment) Copy(w io.Writer, r io.Reader, buffer []byte) (matches bool, err error) {
	hash := sha256.New()
	_, err = io.CopyBuffer(io.MultiWriter(w, hash), io.LimitReader(r, f.Size), buffer)
	return err == nil && [sha256.Size]byte(hash.Sum(nil)) == f.SHA256, err
}
