package inbox

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/internal/disk"
)

const (
	dataSuffix, noteSuffix = ".data", ".note"
	// checkpoint is how many bytes may arrive between two notes, and so be lost to a power cut.
	checkpoint = 384 << 10
	// maxAhead bounds the pieces that are kept beyond a gap.
	maxAhead = 64
)

// queuedFile is a file from a peer's outbox. On disk it is its data and a note.
//
// A note that holds the whole file is made durable first, and the data is then renamed into
// the peer's folder. So a whole note with no data beside it is a receipt: the one step that
// shows the file to its user also records that it was shown, whatever the user then does with it.
type queuedFile struct {
	in *Inbox
	queuedKey
	generation int
	landed     atomic.Bool

	// The table guards these.
	use    uint64
	usedAt time.Time

	mu    sync.Mutex
	note                  // as it would be written now
	begun bool            // it has something on disk
	newer bool            // a newer release wrote that
	gone  bool            // it has left the table
	saved int64           // what the latest note on disk holds
	slot  int             // for the next note
	ahead map[int64]int64 // the ends of the pieces beyond held, by their offsets
}

func (f *queuedFile) path(suffix string) string {
	return filepath.Join(queuedFolder, fmt.Sprintf("%016x.%s%s", f.id, f.peer, suffix))
}

// recover reads what an earlier run left, and removes it if it is of no use.
func (f *queuedFile) recover(root *os.Root) error {
	raw, noteErr := readNotes(root, f.path(noteSuffix))
	data, dataErr := root.Lstat(f.path(dataSuffix))
	for _, err := range []error{noteErr, dataErr} {
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	n, slot, err := parseNotes(raw)
	switch whole := err == nil && n.held == n.size; {
	case errors.Is(err, errNewerNote):
		f.newer = true
	case whole && dataErr != nil:
		f.landed.Store(true)
	case whole && hasOtherName(data): // JFFS2 renames in two steps, and the power failed between them
		if err := f.remove(root, dataSuffix); err != nil {
			return err
		}
		f.landed.Store(true)
	case err != nil || dataErr != nil || data.Size() != n.size:
		return f.erase(root)
	}
	f.note, f.begun, f.saved, f.slot = n, true, n.held, 1-slot
	return nil
}

func (f *queuedFile) put(root *os.Root, name string, p wire.QueuedPiece) (answer wire.QueuedAnswer, path string, err error) {
	switch {
	case f.newer:
		return answer, "", errNewerNote
	case !f.begun:
		f.note = note{size: p.Size, sum: p.SHA256}
		if err := f.begin(root); err != nil {
			f.in.queued.remove(f)
			f.in.noteFailure(f.size, err)
			return answer, "", err
		}
	case f.size != p.Size || f.sum != p.SHA256:
		return answer, "", errors.New("this piece does not belong to the queued file with its id")
	case f.landed.Load(): // whoever landed it may have died before that was durable
		return wire.QueuedAnswer{State: wire.QueuedStored, Held: f.size}, "", describe(f.settle(root))
	}
	sound, err := f.write(root, p)
	switch {
	case errors.Is(err, fs.ErrNotExist): // another program has removed the data, so the sender starts again
		return wire.QueuedAnswer{State: wire.QueuedHeld}, "", describe(f.discard(root))
	case err != nil:
		f.in.noteFailure(f.size, describe(err))
		return answer, "", describe(err)
	case f.held < f.size:
		return wire.QueuedAnswer{State: wire.QueuedHeld, Held: f.held}, "", nil
	case !sound:
		return wire.QueuedAnswer{State: wire.QueuedCorrupt}, "", describe(f.discard(root))
	}
	path, err = f.land(root, name)
	f.in.noteOutcome(f.peer, f.size, describe(err))
	return wire.QueuedAnswer{State: wire.QueuedStored, Held: f.size}, path, describe(err)
}

// begin takes the file's room in the quota, and makes its data.
func (f *queuedFile) begin(root *os.Root) error {
	in := f.in
	in.queued.trim(root, f.peer, false, peerPartials, nodePartials)
	if err := in.reserve(root, f.generation, f.size); err != nil {
		return err
	}
	in.mu.Lock() // so that no walk counts the data as well
	defer in.mu.Unlock()
	in.usage.reserved -= in.usage.charge(f.size)
	if err := makeFolder(root, queuedFolder, 0o700); err != nil {
		return describe(err)
	}
	file, err := root.OpenFile(f.path(dataSuffix), os.O_RDWR|os.O_CREATE|os.O_TRUNC, 0o640)
	if err != nil {
		return describe(err)
	}
	_ = file.Chmod(0o640) // undoes the umask; FAT has no modes
	if err := cmp.Or(extend(file, f.size), file.Close()); err != nil {
		_ = root.Remove(f.path(dataSuffix)) // or else the next start does
		return describe(err)
	}
	f.begun = true
	in.usage.stored += in.usage.charge(f.size)
	return nil
}

// write adds a piece, and saves the progress if that is due. It verifies a file that is whole.
func (f *queuedFile) write(root *os.Root, p wire.QueuedPiece) (sound bool, err error) {
	file, err := root.OpenFile(f.path(dataSuffix), os.O_RDWR, 0)
	if err != nil {
		return false, err
	}
	defer file.Close()
	if end := p.Offset + int64(len(p.Data)); end > max(f.held, p.Offset) && (p.Offset <= f.held || len(f.ahead) < maxAhead) {
		if _, err := file.WriteAt(p.Data, p.Offset); err != nil {
			return false, err
		}
		f.advance(p.Offset, end)
	}
	if f.held == f.size {
		hash := sha256.New()
		if _, err := io.Copy(hash, file); err != nil || [32]byte(hash.Sum(nil)) != f.sum {
			return false, err
		}
	} else if f.held-f.saved < checkpoint {
		return true, nil
	}
	if err := disk.Sync(file); err != nil {
		// The kernel may have given those bytes up, and a later sync would not say so.
		return false, cmp.Or(f.discard(root), err)
	}
	return true, f.save(root)
}

// advance notes that the bytes from offset to end have been written.
func (f *queuedFile) advance(offset, end int64) {
	if f.ahead == nil {
		f.ahead = map[int64]int64{}
	}
	f.ahead[offset] = max(f.ahead[offset], end)
	for moved := true; moved; {
		moved = false
		for offset, end := range f.ahead {
			if offset <= f.held {
				f.held, moved = max(f.held, end), true
				delete(f.ahead, offset)
			}
		}
	}
}

// save makes the note durable. The data must be durable already.
func (f *queuedFile) save(root *os.Root) error {
	file, err := root.OpenFile(f.path(noteSuffix), os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	defer file.Close()
	if info, err := file.Stat(); err == nil && info.Size() == 0 {
		f.in.mu.Lock()
		f.in.usage.stored += f.in.usage.charge(int64(noteSlot + noteSize))
		f.in.mu.Unlock()
	}
	// The data's name comes first, or a power cut could leave a receipt for a file that never landed.
	if f.saved == 0 {
		if err := cmp.Or(syncFolder(root), syncIn(root, queuedFolder)); err != nil {
			return err
		}
	}
	if _, err := file.WriteAt(f.bytes(), int64(f.slot)*noteSlot); err != nil {
		return err
	}
	if err := disk.Sync(file); err != nil {
		return err
	}
	f.saved, f.slot = f.held, 1-f.slot
	return nil
}

// land moves the data to the first free form of its name. It returns a path once
// the file is there, even if it then fails to make that durable.
func (f *queuedFile) land(root *os.Root, name string) (path string, err error) {
	if err := cmp.Or(f.in.inPlace(f.generation), makeFolder(root, f.peer, 0o770), syncFolder(root)); err != nil {
		return "", err
	}
	if name, err = f.move(root, name); errors.Is(err, fs.ErrNotExist) {
		return "", cmp.Or(f.discard(root), err) // its note must not pass for a receipt
	} else if err != nil {
		return "", err
	}
	f.landed.Store(true)
	f.in.queued.trim(root, f.peer, true, peerReceipts, nodeReceipts)
	return filepath.Join(f.in.dir, f.peer, name), f.settle(root)
}

func (f *queuedFile) move(root *os.Root, name string) (used string, err error) {
	folder, err := root.OpenRoot(f.peer)
	if err != nil {
		return "", err
	}
	defer folder.Close()
	f.in.mu.Lock()
	defer f.in.mu.Unlock()
	for range 8 { // another program may take a name between the search and the move
		var n int
		if n, err = firstFree(folder, name); err != nil {
			return "", err
		}
		used = numbered(name, n)
		if err = renameToFree(root, f.path(dataSuffix), filepath.Join(f.peer, used)); !errors.Is(err, fs.ErrExist) {
			break
		}
	}
	return used, err
}

// settle makes both sides of the move durable.
func (f *queuedFile) settle(root *os.Root) error {
	if err := syncIfThere(root, f.peer); err != nil { // the user may have taken the whole folder
		return err
	}
	return cmp.Or(syncIn(root, queuedFolder), f.in.inPlace(f.generation))
}

// discard removes the file from the disk and from the table.
func (f *queuedFile) discard(root *os.Root) error {
	if f.begun {
		if err := f.erase(root); err != nil {
			return err
		}
	}
	f.in.queued.remove(f)
	return nil
}

// erase removes the note for good before the data, since a note alone may be a receipt.
func (f *queuedFile) erase(root *os.Root) error {
	if err := f.remove(root, noteSuffix); err != nil || f.landed.Load() {
		return err
	}
	if err := syncIfThere(root, queuedFolder); err != nil {
		return err
	}
	return f.remove(root, dataSuffix)
}

// remove deletes the data or the note if it is there, and gives its room back.
func (f *queuedFile) remove(root *os.Root, suffix string) error {
	f.in.mu.Lock() // so that no walk comes between the two
	defer f.in.mu.Unlock()
	info, err := root.Lstat(f.path(suffix))
	if err == nil {
		err = root.Remove(f.path(suffix))
	}
	if err == nil {
		f.in.usage.stored = max(f.in.usage.stored-f.in.usage.charge(info.Size()), 0)
	} else if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}
