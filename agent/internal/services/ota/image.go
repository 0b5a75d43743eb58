package ota

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"math/bits"
	"os"
	"path/filepath"
	"sort"
	"time"

	"github.com/bcdir/bcdir/agent/internal/services/ota/release"
	"github.com/bcdir/bcdir/internal/disk"
)

// maxPartial bounds the fragments that have only some of their pieces.
const maxPartial = 64

// image is an update that this node is putting together. Each piece is written
// once, in its final place, and a fragment counts when it reads back with its hash.
type image struct {
	*release.Manifest
	dir    string
	done   []byte
	pieces map[int]uint32
	// first gives, for a hash, the first fragment that has it. Only that is fetched.
	first map[[32]byte]int
	held  int64 // bytes in done fragments
	left  int   // fragments to fetch

	reused, staged bool
	// audited says that every fragment was checked a moment ago.
	audited bool
	// linked is the file whose name is known to be durable.
	linked fs.FileInfo
	// unsavedAt is when the oldest piece came that the record lacks.
	unsavedAt time.Time
	buffer    []byte
}

// resumeImage takes from p as much as fits the manifest and the file.
func resumeImage(dir string, m *release.Manifest, p progress) *image {
	im := &image{
		Manifest: m, dir: dir, done: make([]byte, (len(m.Fragments)+7)/8),
		pieces: map[int]uint32{}, first: map[[32]byte]int{}, buffer: make([]byte, pieceSize),
	}
	for i, f := range m.Fragments {
		if _, twin := im.first[f.SHA256]; !twin {
			im.first[f.SHA256] = i
			im.left++
		}
	}
	info, err := os.Stat(im.path())
	if err != nil || p.ID != m.ID || len(p.Done) != len(im.done) {
		return im
	}
	for i, f := range m.Fragments {
		if p.Done[i/8]>>(i%8)&1 != 0 && f.Offset+f.Size <= info.Size() {
			im.mark(i, true)
		} else if mask := p.Pieces[i] & im.allPieces(i); mask != 0 && mask != im.allPieces(i) && len(im.pieces) < maxPartial {
			im.pieces[i] = mask
		}
	}
	im.reused, im.staged = p.Reused, p.Staged && im.held == m.Size
	return im
}

func (im *image) path() string { return filepath.Join(im.dir, im.ImageName()) }

func (im *image) has(i int) bool { return im.done[i/8]>>(i%8)&1 != 0 }

// fragmentAt returns the fragment that has the byte at an offset, or -1.
func (im *image) fragmentAt(offset int64) int {
	i := sort.Search(len(im.Fragments), func(i int) bool { return im.Fragments[i].Offset+im.Fragments[i].Size > offset })
	if offset < 0 || i == len(im.Fragments) {
		return -1
	}
	return i
}

// holds reports whether the byte at an offset is in a fragment that is done.
func (im *image) holds(offset int64) bool {
	i := im.fragmentAt(offset)
	return i >= 0 && im.has(i)
}

// needs reports whether a fragment has to come over the air.
func (im *image) needs(i int) bool { return !im.has(i) && im.first[im.Fragments[i].SHA256] == i }

func (im *image) mark(i int, done bool) {
	if delete(im.pieces, i); im.has(i) == done {
		return
	}
	im.done[i/8] ^= 1 << (i % 8)
	sign := 1
	if !done {
		sign = -1
	}
	if im.held += int64(sign) * im.Fragments[i].Size; im.first[im.Fragments[i].SHA256] == i {
		im.left -= sign
	}
}

func (im *image) allPieces(i int) uint32 {
	return uint32(uint64(1)<<((im.Fragments[i].Size+pieceSize-1)/pieceSize) - 1)
}

func (im *image) bytesDone() int64 {
	total := im.held
	for i, mask := range im.pieces {
		total += min(int64(bits.OnesCount32(mask))*pieceSize, im.Fragments[i].Size)
	}
	return total
}

// missing returns the stretches of a fragment that have not come.
func (im *image) missing(i int) (spans []span) {
	f := im.Fragments[i]
	for at := int64(0); at < f.Size; at += pieceSize {
		size, last := min(pieceSize, f.Size-at), len(spans)-1
		switch {
		case im.pieces[i]>>(at/pieceSize)&1 != 0:
		case last >= 0 && spans[last][0]+spans[last][1] == f.Offset+at:
			spans[last][1] += size
		default:
			spans = append(spans, span{f.Offset + at, size})
		}
	}
	return spans
}

// with opens the image for f alone. An installer may refuse a file that is open.
func (im *image) with(f func(*os.File) error) error {
	file, err := os.OpenFile(im.path(), os.O_RDWR|os.O_CREATE, fileMode)
	if errors.Is(err, fs.ErrNotExist) && writeManifest(im.dir, im.Manifest) == nil {
		file, err = os.OpenFile(im.path(), os.O_RDWR|os.O_CREATE, fileMode) // someone cleared the folder
	}
	if errors.Is(err, fs.ErrPermission) {
		return im.withTaken(f, err)
	} else if err != nil {
		return err
	}
	return cmp.Or(f(file), file.Close())
}

// withTaken serves an image that an installer has made its own, as RAUC does with a plain
// bundle. A whole one needs only to be read. Any other cannot be mended, so it is begun again.
func (im *image) withTaken(f func(*os.File) error, denied error) error {
	file, err := os.Open(im.path())
	if err != nil {
		return denied
	}
	err = cmp.Or(f(file), file.Close())
	if err == nil && im.held == im.Size || errors.Is(err, context.Canceled) {
		return err
	}
	if os.Remove(im.path()) != nil {
		return denied
	}
	for i := range im.Fragments {
		im.mark(i, false)
	}
	im.staged = false
	return err
}

// sync makes the image durable, and its name too if the file is new.
func (im *image) sync() error {
	return im.with(func(file *os.File) error {
		info, err := file.Stat()
		if err := cmp.Or(err, disk.Sync(file)); err != nil || os.SameFile(info, im.linked) {
			return err
		}
		if err := disk.SyncDir(im.dir); err != nil {
			return err
		}
		im.linked = info
		return nil
	})
}

// write keeps piece n of fragment i, and checks the fragment if that was its last.
func (im *image) write(i int, n int64, data []byte) (whole, good bool, err error) {
	if im.pieces[i]>>n&1 != 0 {
		return false, false, nil
	}
	err = im.with(func(file *os.File) error {
		f := im.Fragments[i]
		if _, err := file.WriteAt(data, f.Offset+n*pieceSize); err != nil {
			return err
		}
		if im.unsavedAt.IsZero() {
			im.unsavedAt = time.Now()
		}
		for other := range im.pieces {
			if other != i && len(im.pieces) > maxPartial {
				delete(im.pieces, other)
			}
		}
		if im.pieces[i] |= 1 << n; im.pieces[i] == im.allPieces(i) {
			whole, good = true, im.matches(file, f)
			im.mark(i, good)
		}
		return nil
	})
	return whole, good, err
}

// matches takes a fragment that cannot be read as wrong, so that it is written afresh.
func (im *image) matches(file io.ReaderAt, f release.Fragment) bool {
	ok, _ := f.Copy(io.Discard, io.NewSectionReader(file, f.Offset, f.Size), im.buffer)
	return ok
}

// audit reads the whole file, and marks each fragment as it finds it.
func (im *image) audit(ctx context.Context) error {
	return im.with(func(file *os.File) error {
		for i, f := range im.Fragments {
			if ctx.Err() != nil {
				return ctx.Err()
			}
			if good := im.matches(file, f); good || im.has(i) {
				im.mark(i, good)
			}
		}
		if info, err := file.Stat(); err != nil || info.Size() <= im.Size {
			return err
		}
		return file.Truncate(im.Size)
	})
}

// reuse copies in the missing fragments that the update in dir has too. That may
// be partial, damaged or gone.
func (im *image) reuse(ctx context.Context, dir string, copied func() error) error {
	donor, err := release.Load(dir)
	if err != nil {
		return nil
	}
	from, err := os.Open(filepath.Join(dir, donor.ImageName()))
	if err != nil {
		return nil
	}
	defer from.Close()
	places := map[[32]byte]release.Fragment{}
	for _, f := range donor.Fragments {
		if _, twin := places[f.SHA256]; !twin {
			places[f.SHA256] = f
		}
	}
	return im.with(func(file *os.File) error {
		for i, f := range im.Fragments {
			if ctx.Err() != nil {
				return ctx.Err()
			}
			source, ok := places[f.SHA256]
			if im.has(i) || !ok || !im.matches(from, source) {
				continue
			}
			good, err := f.Copy(io.NewOffsetWriter(file, f.Offset), io.NewSectionReader(from, source.Offset, f.Size), im.buffer)
			if im.mark(i, good); err == nil {
				err = copied()
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}
