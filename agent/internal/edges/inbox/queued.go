package inbox

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/internal/disk"
)

// queuedFolder holds what has come of the files in peers' outboxes. Unlike partial, it
// outlasts a restart, and the quota counts it as it counts any other folder.
const queuedFolder = ".queued"

const (
	// These bound the unfinished files and the receipts, for one peer and for all.
	// Beyond them the one that was used longest ago is dropped.
	peerPartials, nodePartials = 16, 1024
	peerReceipts, nodeReceipts = 1024, 8192
	// An unfinished file gives its room to any other object after partialGrace without
	// a piece, and is dropped after partialLife.
	partialGrace, partialLife = 10 * time.Minute, 7 * 24 * time.Hour
	// maxForgotten is how many forgotten files are still known, in case a piece of one is yet on its way.
	maxForgotten = 1024
)

var errForgotten = errors.New("the sender has withdrawn this queued file")

// queuedKey names a queued file.
type queuedKey struct {
	peer string
	id   uint64
}

// queuedTable is the queued files of one generation of the inbox's folder.
type queuedTable struct {
	mu         sync.Mutex // comes after a queuedFile's, and before the Inbox's
	generation int
	files      map[queuedKey]*queuedFile
	forgotten  []queuedKey
	uses       uint64
}

// PutQueued takes a piece of a file from a peer's outbox. The piece that completes the file
// puts it in the inbox, and only that call returns a path. However often the file is sent
// again, and whatever has become of it, it is then answered as stored until ForgetQueued.
func (in *Inbox) PutQueued(peer, name string, p wire.QueuedPiece) (answer wire.QueuedAnswer, path string, err error) {
	if err := errors.Join(CheckName(peer), CheckName(name)); err != nil {
		return answer, "", err
	}
	root, generation, err := in.openQueued()
	if err != nil {
		return answer, "", describe(err)
	}
	defer root.Close()
	f, err := in.queued.lock(in, queuedKey{peer, p.ID}, generation)
	if err != nil {
		return answer, "", err
	}
	defer f.mu.Unlock()
	return f.put(root, name, p)
}

// ForgetQueued removes the unfinished files and the receipts that have these ids.
func (in *Inbox) ForgetQueued(peer string, ids []uint64) error {
	root, generation, err := in.openQueued()
	if err != nil {
		return describe(err)
	}
	defer root.Close()
	for _, id := range ids {
		f, err := in.queued.lock(in, queuedKey{peer, id}, generation)
		if errors.Is(err, errForgotten) {
			continue
		} else if err != nil {
			return err
		}
		in.queued.forget(f.queuedKey)
		err = f.discard(root)
		if f.mu.Unlock(); err != nil {
			return describe(err)
		}
	}
	return describe(syncIfThere(root, queuedFolder)) // the sender will not ask again
}

// ExpireQueued drops the unfinished files whose senders have long stayed away, and sooner if the disk is full.
func (in *Inbox) ExpireQueued() {
	life := partialLife
	in.mu.Lock()
	if errors.Is(in.failure, syscall.ENOSPC) {
		life = partialGrace
	}
	in.mu.Unlock()
	if root, _, err := in.openQueued(); err == nil {
		defer root.Close()
		for in.queued.dropStalest(root, 0, idleFor(life)) {
		}
	}
}

// openQueued is open, with the table of that generation loaded.
func (in *Inbox) openQueued() (*os.Root, int, error) {
	root, generation, err := in.open()
	if err != nil {
		return nil, 0, err
	}
	if err := in.queued.load(in, root, generation); err != nil {
		root.Close()
		return nil, 0, err
	}
	return root, generation, nil
}

// reserve takes room for size bytes, if need be from queued files that have been left unfinished.
func (in *Inbox) reserve(root *os.Root, generation int, size int64) error {
	for {
		in.mu.Lock()
		err := in.usage.reserve(root, size)
		in.mu.Unlock()
		if err == nil || size > in.usage.quota || in.queued.load(in, root, generation) != nil || !in.queued.dropStalest(root, 0, idleFor(partialGrace)) {
			return err
		}
	}
}

// load reads a folder that it has not seen before. If it fails, nothing is
// answered, since a file whose receipt was overlooked would arrive twice.
func (t *queuedTable) load(in *Inbox, root *os.Root, generation int) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if generation <= t.generation {
		return nil
	}
	entries, err := fs.ReadDir(root.FS(), queuedFolder)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	files, seen := map[queuedKey]*queuedFile{}, map[queuedKey]bool{}
	for _, entry := range entries {
		key, ok := parseQueuedName(entry.Name())
		if !ok || seen[key] {
			continue
		}
		seen[key] = true
		f := &queuedFile{in: in, queuedKey: key, generation: generation, usedAt: time.Now()}
		if err := f.recover(root); err != nil {
			return err
		} else if f.begun {
			files[key] = f
		}
	}
	t.generation, t.files = generation, files
	return nil
}

// parseQueuedName is the reverse of queuedFile.path.
func parseQueuedName(name string) (key queuedKey, ok bool) {
	stem, ok := strings.CutSuffix(name, noteSuffix)
	if !ok {
		stem, ok = strings.CutSuffix(name, dataSuffix)
	}
	digits, peer, _ := strings.Cut(stem, ".")
	id, err := strconv.ParseUint(digits, 16, 64)
	return queuedKey{peer, id}, ok && err == nil && digits == fmt.Sprintf("%016x", id) && peer != ""
}

// lock returns a file with its lock held. One that is new is in the table until it is discarded.
func (t *queuedTable) lock(in *Inbox, key queuedKey, generation int) (*queuedFile, error) {
	for {
		t.mu.Lock()
		f := t.files[key]
		switch {
		case generation != t.generation:
			t.mu.Unlock()
			return nil, ErrMoved
		case f == nil && slices.Contains(t.forgotten, key):
			t.mu.Unlock()
			return nil, errForgotten
		case f == nil:
			f = &queuedFile{in: in, queuedKey: key, generation: generation}
			t.files[key] = f
		}
		t.uses++
		f.use, f.usedAt = t.uses, time.Now()
		t.mu.Unlock()
		if f.mu.Lock(); !f.gone {
			return f, nil
		}
		f.mu.Unlock()
	}
}

// remove takes a file out of the table. The caller holds the file's lock.
func (t *queuedTable) remove(f *queuedFile) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if f.gone = true; t.files[f.queuedKey] == f {
		delete(t.files, f.queuedKey)
	}
}

// forget notes that no more pieces of a file are to be taken.
func (t *queuedTable) forget(key queuedKey) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.forgotten = append(t.forgotten[max(len(t.forgotten)+1-maxForgotten, 0):], key)
}

func idleFor(d time.Duration) func(*queuedFile) bool {
	return func(f *queuedFile) bool { return !f.landed.Load() && time.Since(f.usedAt) >= d }
}

// trim keeps the unfinished files, or the receipts, within their bounds.
func (t *queuedTable) trim(root *os.Root, peer string, landed bool, peerLimit, nodeLimit int) {
	for t.dropStalest(root, peerLimit, func(f *queuedFile) bool { return f.landed.Load() == landed && f.peer == peer }) {
	}
	for t.dropStalest(root, nodeLimit, func(f *queuedFile) bool { return f.landed.Load() == landed }) {
	}
}

// dropStalest discards the matching file that was used longest ago, if more than limit match.
// It leaves alone a file that is in use, so its caller may hold the lock of another.
func (t *queuedTable) dropStalest(root *os.Root, limit int, matches func(*queuedFile) bool) (dropped bool) {
	t.mu.Lock()
	var stalest *queuedFile
	count := 0
	for _, f := range t.files {
		if matches(f) {
			if count++; stalest == nil || f.use < stalest.use {
				stalest = f
			}
		}
	}
	locked := count > limit && stalest.mu.TryLock()
	if t.mu.Unlock(); !locked {
		return false
	}
	defer stalest.mu.Unlock()
	return stalest.discard(root) == nil
}

// readNotes returns as much of a file as can hold notes.
func readNotes(root *os.Root, path string) ([]byte, error) {
	file, err := root.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, 2*noteSlot))
}

func syncIn(root *os.Root, folder string) error { return disk.SyncOpened(root.Open(folder)) }

func syncIfThere(root *os.Root, folder string) error {
	if err := syncIn(root, folder); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
