package room

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"slices"
	"sync"
)

// These bound the buffers that are kept for reuse. They cover one large object's parts.
const keptBuffers, keptBytes = 16, 2<<20 + 64<<10

// Buffers keeps the latest buffers, so that a steady flow of objects allocates
// none. The zero value is ready for use.
type Buffers struct {
	mu    sync.Mutex
	free  [][]byte // oldest first
	bytes int
	idle  int // how many of the oldest have not been used since the last Trim
}

// Get returns a buffer of size bytes, whose content is left over from its last use.
// Its capacity is at most a quarter more, since budgets count only the size.
func (b *Buffers) Get(size int) []byte {
	b.mu.Lock()
	defer b.mu.Unlock()
	for i, buffer := range slices.Backward(b.free) {
		if size <= cap(buffer) && cap(buffer) <= size+size/4 {
			b.remove(i)
			return buffer[:size]
		}
	}
	return make([]byte, size, size+size/64)
}

// Put takes back a buffer that nothing uses any more.
func (b *Buffers) Put(buffer []byte) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.free, b.bytes = append(b.free, buffer), b.bytes+cap(buffer)
	for len(b.free) > keptBuffers || b.bytes > keptBytes {
		b.remove(0)
	}
}

// Trim lets go of the buffers that have not been used since it was last called. Otherwise those
// of one large object would stay for ever, and add to the peak of whatever came next.
func (b *Buffers) Trim() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for b.idle > 0 {
		b.remove(0)
	}
	b.idle = len(b.free)
}

func (b *Buffers) remove(i int) {
	if b.bytes -= cap(b.free[i]); i < b.idle {
		b.idle--
	}
	b.free = slices.Delete(b.free, i, i+1)
}

// Checksum returns the SHA-256 of the first size bytes of r, unless ctx ends first.
func (b *Buffers) Checksum(ctx context.Context, r io.ReaderAt, size int64) (sum [32]byte, err error) {
	hash, chunk := sha256.New(), b.Get(16<<10)
	defer b.Put(chunk)
	for offset := int64(0); offset < size; offset += int64(len(chunk)) {
		chunk = chunk[:min(int64(len(chunk)), size-offset)]
		if err := cmp.Or(context.Cause(ctx), Fill(chunk, r, offset)); err != nil {
			return sum, err
		}
		hash.Write(chunk)
	}
	hash.Sum(sum[:0])
	return sum, nil
}

// Fill reads a whole buffer from an offset in an object.
func Fill(buffer []byte, r io.ReaderAt, offset int64) error {
	if len(buffer) == 0 {
		return nil
	}
	if n, err := r.ReadAt(buffer, offset); n < len(buffer) {
		return fmt.Errorf("reading the object at byte %d: %w", offset+int64(n), err)
	}
	return nil
}
