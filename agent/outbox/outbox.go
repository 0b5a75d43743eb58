// Package outbox gives a program that embeds package agent the outbox of "bcdir send --queue".
// It keeps files on disk until their peers have stored them, whatever restarts meanwhile.
//
// The receiver needs nothing from this package: any node that has an inbox takes each file exactly once.
package outbox

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/outbox"
)

// Errors that the methods wrap, beside those of package agent. Test for them with errors.Is.
var (
	// ErrFull says that the quota or the disk has no room for a file. No other was dropped.
	ErrFull = outbox.ErrFull
	// ErrNotFound says that no file waits under an id.
	ErrNotFound = outbox.ErrNotFound
)

// Config describes an outbox.
type Config struct {
	// Dir holds the files, for this outbox alone. Its parent is never created.
	Dir string
	// Quota bounds the bytes of all files that wait. The default is 256 MiB.
	Quota int64
}

// Message is a file to queue.
type Message struct {
	// To is the name of a peer, which need not be connected, or agent.CurrentRSU.
	To string
	// Name is the file's name in the peer's inbox. It cannot be a path.
	Name string
	// Body is read to its end before Queue returns.
	Body io.Reader
	// AllowMetered lets a metered path carry the file while no free one answers.
	AllowMetered bool
}

// File is a file that waits.
type File struct {
	ID, To, Name string
	// State is as in "bcdir outbox list".
	State            string
	Bytes, BytesDone int64
	// Error is why the latest attempt failed, or why the peer cannot be reached.
	Error string
}

// Outbox sends queued files by one node. It is safe for concurrent use.
type Outbox struct{ service *outbox.Service }

// Open starts to send what config.Dir holds, by a node that was started with settings. That may be the
// Agent of an update.Updater. Storage that is not there yet is no error here: the other methods report it.
func Open(node *agent.Agent, settings agent.Config, config Config) (*Outbox, error) {
	switch {
	case node == nil:
		return nil, errors.New("outbox: the node is nil")
	case config.Dir == "":
		return nil, errors.New("outbox: Config.Dir is empty")
	case config.Quota < 0:
		return nil, fmt.Errorf("outbox: Config.Quota is %d, which is negative", config.Quota)
	}
	return &Outbox{outbox.Start(outbox.Config{Dir: config.Dir, Quota: config.Quota}, node, settings)}, nil
}

// Queue returns once the file would survive a power cut, so the caller may delete its own copy. After
// an error nothing is queued. The context bounds this call, and not the file's journey.
func (o *Outbox) Queue(ctx context.Context, m Message) (File, error) {
	if m.Body == nil {
		return File{}, fmt.Errorf("%w: its Body is nil", agent.ErrInvalid)
	}
	f, err := o.service.Add(ctx, outbox.Request{To: m.To, Name: m.Name, AllowMetered: m.AllowMetered}, m.Body, -1)
	return public(f), err
}

// List returns the files that wait, in the order that they are to go. A file leaves it once its peer has stored it.
func (o *Outbox) List() ([]File, error) {
	listing, err := o.service.List()
	var files []File
	for _, f := range listing.Files {
		files = append(files, public(f))
	}
	return files, err
}

// Cancel removes the file that has this id. One that was on its way may have arrived all the same.
func (o *Outbox) Cancel(id string) error {
	_, err := o.service.Cancel(id)
	return err
}

// Close stops sending, and leaves the node running. The files stay for the next Open.
func (o *Outbox) Close() { o.service.Close() }

func public(f outbox.File) File {
	return File{f.ID, f.To, f.Name, f.State, f.Bytes, f.BytesDone, f.Error}
}
