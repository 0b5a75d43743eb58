package outbox

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

const (
	pieceSize = 128 << 10
	// smallFile is the largest file that is sent whole, with no question first of how much the peer holds.
	smallFile = 16 << 10
	// These bound the pieces that are sent beyond what the peer holds.
	leastWindow, mostWindow = 3, 24
	// maxResumes bounds how often one attempt goes back for a peer that holds no more than before.
	maxResumes = 4
)

var errLostPieces = errors.New("the peer keeps losing the pieces that it has taken")

// transfer is one attempt to get a file to a peer. It lasts through outages and restarts of that peer.
type transfer struct {
	service *Service
	entry   *entry
	peer    string
	content *io.SectionReader

	// advanced says that the peer has kept more of the file than it had.
	advanced    bool
	answers     atomic.Int64
	spent       atomic.Int64 // bytes of air
	mayBeStored atomic.Bool
}

// run returns nil once the peer has said that the file is in its inbox.
func (t *transfer) run(ctx context.Context) error {
	s, e := t.service, t.entry
	s.mu.Lock()
	delivered, fresh := e.delivered, e.failures == 0
	s.mu.Unlock()
	if delivered {
		return nil
	}
	file, err := os.Open(s.path(e.id, fileSuffix))
	if errors.Is(err, fs.ErrNotExist) && s.inPlace(e.generation) == nil {
		return errDamaged
	} else if err != nil {
		return err
	}
	defer file.Close()
	t.content = io.NewSectionReader(file, headSize, e.size)
	s.leaveTrace(e, t.peer)

	var following sync.WaitGroup
	defer following.Wait()
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	if e.To == agent.CurrentRSU {
		following.Go(func() { t.followRSU(ctx, stop) })
	}
	err = t.sendInPieces(ctx, fresh && e.size <= smallFile)
	if lacksKind(err) {
		err = t.sendPlain(ctx)
	}
	if err != nil {
		return cmp.Or(context.Cause(ctx), err)
	}
	return nil
}

// lacksKind recognises the refusal of a peer that has an older release, or no inbox.
func lacksKind(err error) bool {
	return errors.Is(err, agent.ErrRefused) && strings.Contains(err.Error(), "it takes no objects of kind")
}

func (t *transfer) sendInPieces(ctx context.Context, whole bool) error {
	var answer wire.QueuedAnswer
	var err error
	if whole {
		answer, err = t.sendPiece(ctx, 0, t.entry.size)
	}
	// A piece is larger than its data, so a whole file may be over a limit that its halves are within.
	if !whole || unfinished(answer, err) || errors.Is(err, agent.ErrTooLarge) {
		answer, err = t.resume(ctx)
	}
	if err != nil || answer.State == wire.QueuedStored {
		return err
	}
	t.advanced = false
	t.show(0)
	return cmp.Or(t.verify(), fmt.Errorf("the copy that %s put together did not match its checksum, so it is sent again; check the disk there", t.peer))
}

func unfinished(answer wire.QueuedAnswer, err error) bool {
	return errors.Is(err, errLostPieces) || err == nil && answer.State == wire.QueuedHeld
}

// resume asks how much the peer holds and sends the rest, and does so again if the peer loses pieces.
func (t *transfer) resume(ctx context.Context) (wire.QueuedAnswer, error) {
	for most, tries := int64(0), 0; tries < maxResumes; tries++ {
		answer, err := t.sendPiece(ctx, 0, 0)
		if err == nil && answer.State == wire.QueuedHeld {
			if answer.Held > most {
				most, tries = answer.Held, 0
			}
			answer, err = t.sendFrom(ctx, answer.Held, min(pieceSize, (t.entry.size+1)/2))
		}
		if !unfinished(answer, err) {
			return answer, err
		}
	}
	t.advanced = false
	return wire.QueuedAnswer{}, errLostPieces
}

// sendFrom sends the rest of the file, a window at a time, until the peer has given a final answer.
func (t *transfer) sendFrom(ctx context.Context, held, step int64) (wire.QueuedAnswer, error) {
	type outcome struct {
		wire.QueuedAnswer
		err    error
		offset int64
	}
	outcomes := make(chan outcome, 2*mostWindow)
	var senders sync.WaitGroup
	defer senders.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	// By their offsets, flying has what the peer held as each piece left, and taken has the pieces that it keeps beyond a gap.
	flying, taken := map[int64]int64{}, map[int64]bool{}
	for rewinds := 0; rewinds < maxResumes; {
		t.show(held)
		for offset, end := held, min(held+t.window()*step, t.entry.size); offset < end && len(flying) < cap(outcomes); offset += step {
			if _, left := flying[offset]; !left && !taken[offset] {
				flying[offset] = held
				senders.Go(func() {
					answer, err := t.sendPiece(ctx, offset, min(step, t.entry.size-offset))
					outcomes <- outcome{answer, err, offset}
				})
			}
		}
		if len(flying) == 0 {
			break
		}
		o := <-outcomes
		switch {
		case o.err != nil || o.State != wire.QueuedHeld:
			return o.QueuedAnswer, o.err
		case o.Held < flying[o.offset]:
			// The peer has restarted. The pieces that are on their way go to its new run, so only the gap is sent again.
			held, rewinds = o.Held, rewinds+1
			clear(taken)
			for offset := range flying {
				flying[offset] = held
			}
		case o.Held > held:
			held, t.advanced = o.Held, true
		}
		delete(flying, o.offset)
		taken[o.offset] = true
		maps.DeleteFunc(taken, func(offset int64, _ bool) bool { return offset < held })
	}
	return wire.QueuedAnswer{}, errLostPieces
}

// window is how many pieces keep the link busy, while the first of them is repaired and stored.
func (t *transfer) window() int64 {
	status, _ := t.service.node.PeerStatus(t.peer)
	roundTrip := status.RateMbps * 1e6 / 8 * status.RTTMS / 1e3 // in bytes
	return min(leastWindow+int64(2*roundTrip/pieceSize), mostWindow)
}

func (t *transfer) sendPiece(ctx context.Context, offset, length int64) (wire.QueuedAnswer, error) {
	e := t.entry
	if offset+length == e.size {
		t.mayBeStored.Store(true)
	}
	prefix := wire.QueuedPiece{ID: e.id, Size: e.size, SHA256: e.sum, Offset: offset}.Append(nil)
	result, err := t.send(ctx, agent.Message{Kind: uint8(wire.KindQueuedPiece), Body: pieceBody{prefix, io.NewSectionReader(t.content, offset, length)}})
	if err != nil {
		return wire.QueuedAnswer{}, err
	}
	t.answers.Add(1)
	answer, err := wire.ParseQueuedAnswer(result.Name)
	if err != nil || answer.Held > e.size { // a peer that has the piece already may no longer know its answer
		return answer, errLostPieces
	}
	return answer, nil
}

// sendPlain sends the file as any other object. It cannot resume after a restart, and may arrive twice.
func (t *transfer) sendPlain(ctx context.Context) error {
	if err := t.verify(); err != nil {
		return err
	}
	t.mayBeStored.Store(true)
	var last int64
	_, err := t.send(ctx, agent.Message{Body: t.content, Progress: func(done int64) {
		if done > last {
			t.answers.Add(1)
		}
		last = done
		t.show(done)
	}})
	if err != nil {
		t.show(0)
	}
	return err
}

func (t *transfer) send(ctx context.Context, m agent.Message) (agent.Result, error) {
	m.To, m.Name, m.AllowMetered = t.peer, t.entry.Name, t.entry.AllowMetered
	result, err := t.service.node.Send(ctx, m)
	t.spent.Add(result.SentBytes)
	return result, err
}

// verify checks the outbox's own copy.
func (t *transfer) verify() error {
	hash := sha256.New()
	if _, err := io.Copy(hash, io.NewSectionReader(t.content, 0, t.entry.size)); err != nil {
		return err
	} else if [32]byte(hash.Sum(nil)) != t.entry.sum {
		return errDamaged
	}
	return nil
}

// show records how much the peer holds.
func (t *transfer) show(done int64) {
	t.service.mu.Lock()
	defer t.service.mu.Unlock()
	if t.entry.done != done {
		t.entry.done, t.entry.movedAt = done, time.Now()
	}
}

// pieceBody is a piece's head and then its data, which stays on the disk until the link wants it.
type pieceBody struct {
	head []byte
	data *io.SectionReader
}

func (b pieceBody) Size() int64 { return int64(len(b.head)) + b.data.Size() }

func (b pieceBody) ReadAt(p []byte, offset int64) (int, error) {
	n := copy(p, b.head[min(offset, int64(len(b.head))):])
	if n == len(p) {
		return n, nil
	}
	more, err := b.data.ReadAt(p[n:], offset+int64(n-len(b.head)))
	return n + more, err
}
