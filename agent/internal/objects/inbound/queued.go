package inbound

import (
	"fmt"
	"path/filepath"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

// Queued is the Sink for the pieces of files that come from peers' outboxes.
type Queued struct{ Inbox *Inbox }

func (Queued) inMemory() bool { return true }

func (q Queued) begin(from *source, _ *wire.Object) draft {
	d := &pieceDraft{inbox: q.Inbox}
	d.memoryDraft = memoryDraft{source: from, take: d.store}
	return d
}

// Forget is the Handler for the ids of files that a peer's outbox is done with.
func (q Queued) Forget(a Arrival) error {
	ids, err := wire.ParseForget(a.Data)
	if err != nil {
		return err
	}
	return q.Inbox.Files.ForgetQueued(a.From, ids)
}

// pieceDraft is a piece of a queued file. The answer to it travels in place of the name that it was stored under.
type pieceDraft struct {
	memoryDraft
	inbox  *Inbox
	answer wire.QueuedAnswer
}

func (d *pieceDraft) deliver(a Arrival, doubt bool) (string, error) {
	_, err := d.memoryDraft.deliver(a, doubt)
	return d.answer.String(), err
}

func (d *pieceDraft) store(a Arrival, _ *memoryDraft) error {
	p, err := wire.ParseQueuedPiece(a.Data)
	if err != nil {
		return err
	} else if limit := d.source.objectSize; p.Size > limit {
		return fmt.Errorf("the file has %d bytes, and the receiver's limit is %d; raise limits.object_size there", p.Size, limit)
	}
	var path string
	if d.answer, path, err = d.inbox.Files.PutQueued(a.From, a.Name, p); path != "" {
		file := Arrival{From: a.From, Name: filepath.Base(path), Size: p.Size, SHA256: p.SHA256, Path: path, Delay: a.Delay}
		d.inbox.Notices.push(waiting{file, d.source, nil})
	}
	if err != nil {
		d.inbox.Check() // so that whoever sees the refusal finds its cause in the status
	}
	return err
}
