package inbox

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/internal/disk"
	"github.com/bcdir/bcdir/internal/disk/disktest"
)

// queued is a file in a peer's outbox.
type queued struct {
	id      uint64
	content []byte
	sum     [32]byte
}

func newQueued(id uint64, content []byte) queued { return queued{id, content, sha256.Sum256(content)} }

func (q queued) offer(in *Inbox, from, to int64) (wire.QueuedAnswer, error) {
	answer, _, err := in.PutQueued("obu", "log", wire.QueuedPiece{ID: q.id, Size: int64(len(q.content)), SHA256: q.sum, Offset: from, Data: q.content[from:to]})
	return answer, err
}

func (q queued) put(t *testing.T, in *Inbox, from, to int64) wire.QueuedAnswer {
	t.Helper()
	answer, err := q.offer(in, from, to)
	must(t, err)
	return answer
}

// fastDir returns a folder in which syncs cost no time.
func fastDir(t *testing.T) string {
	dir := t.TempDir()
	t.Cleanup(disk.Intercept(dir, func(*os.File) error { return nil }))
	return dir
}

func TestAQueuedFileResumesAndLandsOnceAfterAPowerCutAtAnyStep(t *testing.T) {
	const size = 2*checkpoint + 100
	d, q := disktest.New(t), newQueued(1, bytes.Repeat([]byte{1}, size))
	in := open(d.Dir, 1<<30)
	promises := map[int]int64{} // what is held from each step on
	for held := int64(0); held < size; promises[d.Step()] = held {
		held = q.put(t, in, held, min(held+checkpoint, size)).Held
	}
	for cut := range d.Cuts() {
		if cut.Orphaned {
			continue
		}
		stop := disk.Intercept(cut.Dir, func(*os.File) error { return nil })
		taken := filepath.Join(cut.Dir, "taken")
		_ = os.Rename(filepath.Join(cut.Dir, "obu"), taken)
		if cut.Step == d.Step() { // the sender has been answered, so not even a second link may be needed
			must(t, os.Rename(taken, taken+".old"))
			must(t, os.CopyFS(taken, os.DirFS(taken+".old")))
			must(t, os.RemoveAll(taken+".old"))
		}
		in := open(cut.Dir, 1<<30)
		held := q.put(t, in, 0, 0).Held
		for step, promised := range promises {
			if cut.Step >= step && held < promised {
				t.Fatalf("%v left %d of the %d bytes that were durable", cut, held, promised)
			}
		}
		answer := q.put(t, in, held, size)
		copies := append(files(taken), files(filepath.Join(cut.Dir, "obu"))...)
		if answer.State != wire.QueuedStored || len(copies) != 1 {
			t.Fatalf("%v led to %v and %v", cut, answer, copies)
		}
		if got, _ := os.ReadFile(copies[0]); !bytes.Equal(got, q.content) {
			t.Fatalf("%v left the file torn", cut)
		}
		stop()
	}
}

func TestAVerifiedFileThatIsDiscardedNeverPassesForOneThatLanded(t *testing.T) {
	d, q := disktest.New(t), newQueued(1, []byte("log"))
	must(t, os.WriteFile(filepath.Join(d.Dir, "obu"), nil, 0o600)) // in place of the peer's folder
	in := open(d.Dir, 1<<30)
	if _, err := q.offer(in, 0, 3); err == nil {
		t.Fatal("the file landed without a folder")
	}
	must(t, os.Remove(filepath.Join(d.Dir, "obu")))
	d.Settle()
	must(t, in.ForgetQueued("obu", []uint64{1}))
	for cut := range d.Cuts() {
		if q.put(t, open(cut.Dir, 1<<30), 0, 3); len(files(filepath.Join(cut.Dir, "obu"))) != 1 {
			t.Fatalf("%v lost the file", cut)
		}
	}
}

func TestPiecesMayComeInAnyOrderAndNoneCountsOnceTheFileIsForgotten(t *testing.T) {
	dir := fastDir(t)
	in, q := open(dir, 1<<30), newQueued(1, []byte("abcdef"))
	for _, step := range []struct{ from, to, held int64 }{{4, 6, 0}, {0, 1, 1}, {2, 4, 1}, {0, 1, 1}, {1, 3, 6}, {0, 6, 6}} {
		if answer := q.put(t, in, step.from, step.to); answer.Held != step.held {
			t.Fatalf("after %+v the answer is %v", step, answer)
		}
	}
	if _, err := newQueued(1, []byte("other")).offer(in, 0, 0); err == nil {
		t.Error("another file passed under the same id")
	}
	must(t, in.ForgetQueued("obu", []uint64{1, 1, 2}))
	if _, err := q.offer(in, 0, 6); !errors.Is(err, errForgotten) || len(files(dir+"/obu")) != 1 || files(dir+"/.queued") != nil {
		t.Errorf("a late piece gave %v, and left %v", err, files(dir+"/*"))
	}
}

func TestUnfinishedFilesCountAgainstTheQuotaUntilTheyAreLeft(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := fastDir(t)
		in := open(dir, 1000)
		newQueued(1, make([]byte, 900)).put(t, in, 0, 1)
		if _, err := store(in, "tile", string(make([]byte, 200))); !errors.Is(err, errFull) {
			t.Fatalf("beside an unfinished file, an object gave %v", err)
		}
		time.Sleep(partialGrace)
		mustStore(t, in, "tile", string(make([]byte, 200)))

		newQueued(2, make([]byte, 100)).put(t, in, 0, 1)
		newQueued(3, make([]byte, 100)).put(t, in, 0, 100)
		time.Sleep(partialLife)
		if in.ExpireQueued(); len(files(dir+"/.queued")) != 1 || newQueued(3, make([]byte, 100)).put(t, in, 0, 0).State != wire.QueuedStored {
			t.Errorf("only the receipt should be left of %v", files(dir+"/.queued"))
		}
	})
}

func TestUnfinishedFilesAndReceiptsAreBounded(t *testing.T) {
	dir := fastDir(t)
	in := open(dir, 1<<30)
	for id := range uint64(peerPartials + 5) {
		newQueued(id, []byte("ab")).put(t, in, 0, 1)
	}
	for id := range uint64(peerReceipts + 5) {
		newQueued(100+id, nil).put(t, in, 0, 0)
		must(t, os.Remove(filepath.Join(dir, "obu", "log")))
	}
	data, _ := filepath.Glob(dir + "/.queued/*" + dataSuffix)
	if notes := len(files(dir+"/.queued")) - len(data); len(data) > peerPartials || notes != peerReceipts {
		t.Errorf("%d unfinished files and %d receipts are kept", len(data), notes)
	}
	if newQueued(peerPartials+4, []byte("ab")).put(t, in, 0, 0).Held != 1 {
		t.Error("the latest unfinished file was dropped")
	}
}

func TestNotesOfVersion1Open(t *testing.T) {
	dir := fastDir(t)
	must(t, os.CopyFS(dir, os.DirFS("testdata/v1")))
	in, content := open(dir, 1<<30), []byte("42 km")
	if answer := newQueued(1, content).put(t, in, 0, 0); answer.State != wire.QueuedStored || files(dir+"/obu") != nil {
		t.Errorf("the receipt gave %v", answer)
	}
	if answer := newQueued(2, content).put(t, in, 2, 5); answer.State != wire.QueuedStored {
		t.Errorf("the unfinished file gave %v", answer)
	}
	golden, _ := os.ReadFile("testdata/v1/.queued/0000000000000001.obu.note")
	if got, _ := os.ReadFile(dir + "/.queued/0000000000000002.obu.note"); !bytes.Equal(got, golden) {
		t.Error("the format has changed, and its version has not")
	}

	newer := note{size: 5}.bytes()[:noteSize-4]
	newer[9]++
	must(t, os.WriteFile(dir+"/.queued/0000000000000003.obu.note", binary.BigEndian.AppendUint32(newer, checksum(newer)), 0o600))
	if _, err := newQueued(3, content).offer(open(dir, 1<<30), 0, 5); !errors.Is(err, errNewerNote) {
		t.Errorf("a newer release's note gave %v", err)
	}
}

func FuzzNotes(f *testing.F) {
	f.Add(note{size: 5, held: 2}.bytes()[:noteSize-4])
	f.Fuzz(func(t *testing.T, raw []byte) {
		raw = binary.BigEndian.AppendUint32(bytes.Clone(raw), checksum(raw)) // a fuzzer would never guess the checksum
		if n, _, err := parseNotes(raw); err == nil && (n.held < 0 || n.held > n.size) {
			t.Errorf("%+v was taken", n)
		}
	})
}

func FuzzQueuedName(f *testing.F) {
	f.Add("00000000000000ff.car.1.note")
	f.Add("+00000000000000F..data")
	f.Fuzz(func(t *testing.T, name string) {
		key, ok := parseQueuedName(name)
		file, path := queuedFile{queuedKey: key}, filepath.Join(queuedFolder, name)
		if ok && path != file.path(noteSuffix) && path != file.path(dataSuffix) {
			t.Errorf("it is taken for %s", file.path(noteSuffix))
		}
	})
}
