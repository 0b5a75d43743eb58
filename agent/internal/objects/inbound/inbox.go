package inbound

import (
	"crypto/sha256"
	"path/filepath"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/edges/fault"
	"github.com/bcdir/bcdir/agent/internal/edges/inbox"
)

// Inbox is the Sink that stores objects as files, and tells a Queue of each.
type Inbox struct {
	Files   *inbox.Inbox
	Notices *Queue
	Log     *fault.Log
}

// Check brings the node's warning about the inbox up to date.
func (in *Inbox) Check() { in.Log.Set("objects are refused", in.Files.Fault()) }

func (*Inbox) inMemory() bool { return false }

func (in *Inbox) begin(from *source, o *wire.Object) draft {
	return &fileDraft{inbox: in, source: from, name: o.Name, size: o.Total}
}

// fileDraft puts an object together in a file. One of a single part is written only once it is verified.
type fileDraft struct {
	inbox  *Inbox
	source *source
	name   string
	size   int64
	whole  []byte // that single part, which outlasts the draft
	file   *inbox.File
}

func (d *fileDraft) put(p *part) error {
	if int64(p.header.Size) == d.size {
		d.whole = p.data()
		return nil
	}
	return d.write(p.data(), p.header.Offset)
}

func (d *fileDraft) write(data []byte, offset int64) (err error) {
	if d.file == nil {
		d.file, err = d.inbox.Files.Create(d.source.peer.Name, d.name, d.size)
	}
	if err == nil {
		_, err = d.file.WriteAt(data, offset)
	}
	return d.check(err)
}

// check passes err on, so that whoever sees the refusal finds its cause in the status.
func (d *fileDraft) check(err error) error {
	if err != nil {
		d.inbox.Check()
	}
	return err
}

func (d *fileDraft) sum() ([32]byte, error) {
	if d.file == nil {
		return sha256.Sum256(d.whole), nil
	}
	return d.source.Buffers.Checksum(d.source.Tasks, d.file, d.size)
}

func (d *fileDraft) deliver(a Arrival, doubt bool) (name string, err error) {
	if doubt {
		if path, ok := d.inbox.Files.Holds(a.From, a.Name, a.Size, a.SHA256); ok {
			return filepath.Base(path), nil
		}
	}
	if d.file == nil {
		if err := d.write(d.whole, 0); err != nil {
			return "", err
		}
	}
	if a.Path, err = d.file.Commit(); err != nil {
		return "", d.check(err)
	}
	a.Name = filepath.Base(a.Path)
	d.inbox.Notices.push(waiting{a, d.source, nil})
	return a.Name, nil
}

func (d *fileDraft) close() {
	if d.file != nil {
		d.file.Abort()
	}
}
