package outbox

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"syscall"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
	"github.com/bcdir/bcdir/agent/internal/edges/inbox"
	"github.com/bcdir/bcdir/agent/internal/syntax/units"
	"github.com/bcdir/bcdir/internal/disk"
)

const (
	// maxAdding bounds the files that are being written at once.
	maxAdding = 64
	// diskReserve is left free for the records that share the outbox's partition.
	diskReserve = 1 << 20
)

// Request says where a file is to go.
type Request struct {
	// To is the name of a peer, or agent.CurrentRSU.
	To string
	// Name is the file's name in the peer's inbox.
	Name string
	// AllowMetered lets a metered path carry the file while no free one answers.
	AllowMetered bool
}

// Check finds what is wrong with q on any node.
func (q Request) Check() error {
	switch {
	case q.To == "":
		return fmt.Errorf("%w: a queued file needs a peer to go to", agent.ErrInvalid)
	case q.To == agent.All:
		return fmt.Errorf("%w: a queued file cannot go to %s, which is whoever is connected at one moment; queue it for each peer", agent.ErrInvalid, agent.All)
	case q.To != agent.CurrentRSU && fleet.CheckName(q.To) != nil:
		return fmt.Errorf("%w %.70q: no peer can have that name", agent.ErrUnknownPeer, q.To)
	}
	if err := inbox.CheckName(q.Name); err != nil {
		return fmt.Errorf("%w: %w", agent.ErrInvalid, err)
	}
	return nil
}

// Add reads content to its end, and returns once the file would survive a power cut. After
// an error nothing is queued. A size that is not negative lets a refusal come before any reading.
func (s *Service) Add(ctx context.Context, q Request, content io.Reader, size int64) (File, error) {
	if err := cmp.Or(context.Cause(s.tasks), q.Check(), s.checkPeer(q.To)); err != nil {
		return File{}, err
	}
	generation, err := s.open()
	if err != nil {
		return File{}, err
	}
	d := &draft{service: s, ctx: ctx, entry: &entry{head: head{Request: q, id: rand.Uint64()}, generation: generation}}
	if err = d.begin(); err == nil {
		err = d.store(content, size)
		d.end(err == nil)
	}
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		err = fmt.Errorf("%w: the disk of %s has no room for this file; nothing was dropped, so free some space, or try again once files have gone", ErrFull, s.config.Dir)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err == nil {
		s.refusal = nil
		return s.describe(d.entry, s.peer(q.To)), nil
	}
	if errors.Is(err, ErrFull) && len(s.files) > 0 { // otherwise no file will leave and end the fault
		s.refusal = err
	}
	return File{}, err
}

func (s *Service) checkPeer(to string) error {
	switch _, known := s.node.PeerStatus(to); {
	case to == agent.CurrentRSU && s.settings.Interface == "":
		return fmt.Errorf("%w %q; set fleet.interface to find roadside units", agent.ErrUnknownPeer, to)
	case known || to == agent.CurrentRSU || s.inFleet(): // in a fleet, any name may turn up
		return nil
	}
	return fmt.Errorf("%w %q; bcdir peer list shows the peers, and bcdir peer add adds one", agent.ErrUnknownPeer, to)
}

// draft is a file that Add is writing. It holds its room from begin to end.
type draft struct {
	*entry
	service  *Service
	ctx      context.Context
	file     *os.File
	reserved int64
}

func (d *draft) begin() error {
	s := d.service
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case len(s.files)+s.adding >= MaxFiles:
		return fmt.Errorf("%w with %d files, which is the limit; nothing was dropped, so try again once some have gone, or cancel some", ErrFull, MaxFiles)
	case s.adding == maxAdding:
		return fmt.Errorf("%w: %d files are being queued at once; try again", agent.ErrBusy, maxAdding)
	}
	s.adding++
	return nil
}

// store makes the file durable under its final name, or leaves nothing of it.
func (d *draft) store(content io.Reader, size int64) (err error) {
	s := d.service
	temporary, final := s.path(d.id, draftSuffix), s.path(d.id, fileSuffix)
	if d.file, err = os.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600); err != nil {
		return fmt.Errorf("outbox: %w", err)
	}
	defer func() {
		if d.file.Close(); err != nil {
			_ = os.Remove(temporary) // or else the next start does
			if os.Remove(final) == nil {
				_ = disk.SyncDir(s.config.Dir) // err is the one to report
			}
		}
	}()
	if err := d.reserve(size); err != nil {
		return err
	}
	hash := sha256.New()
	if _, err := io.Copy(io.MultiWriter(d, hash), content); err != nil {
		return err
	} else if size >= 0 && d.size != size {
		return fmt.Errorf("%w: the file was said to have %d bytes, and had %d", agent.ErrInvalid, size, d.size)
	}
	s.mu.Lock()
	s.lastPlace++
	d.place, d.queuedAt, d.sum = s.lastPlace, time.Now().Unix(), [32]byte(hash.Sum(nil))
	s.mu.Unlock()
	for _, step := range []func() error{
		func() error { _, err := d.file.WriteAt(d.bytes(), 0); return err },
		func() error { return disk.Sync(d.file) },
		func() error { return cmp.Or(context.Cause(d.ctx), context.Cause(s.tasks), s.inPlace(d.generation)) },
		func() error { return os.Rename(temporary, final) },
		func() error { return disk.SyncDir(s.config.Dir) },
		func() error { return s.inPlace(d.generation) },
	} {
		if err := step(); err != nil {
			return fmt.Errorf("the file was not queued: %w", err)
		}
	}
	return nil
}

// Write adds to the content.
func (d *draft) Write(p []byte) (int, error) {
	if err := cmp.Or(context.Cause(d.ctx), context.Cause(d.service.tasks), d.reserve(d.size+int64(len(p)))); err != nil {
		return 0, err
	}
	n, err := d.file.WriteAt(p, headSize+d.size)
	d.size += int64(n)
	return n, err
}

// reserve makes sure that the file may grow to size.
func (d *draft) reserve(size int64) error {
	s, more := d.service, size-d.reserved
	if more <= 0 {
		return nil
	}
	switch limit, quota := s.settings.Limits.ObjectSize, s.config.Quota; {
	case size > limit:
		return fmt.Errorf("%w: the file is over this node's limit of %s; raise limits.object_size at both ends", agent.ErrTooLarge, units.FormatSize(limit))
	case size > quota:
		return fmt.Errorf("%w for this file, which alone is over its quota of %s; raise outbox.quota", ErrFull, units.FormatSize(quota))
	}
	if free, known := disk.FreeSpace(d.file); known && free < uint64(more)+diskReserve {
		return syscall.ENOSPC
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if used := s.used() + s.addingBytes - d.reserved; used+size > s.config.Quota {
		return fmt.Errorf("%w: other files take %s of its quota of %s, which leaves too little for this one; nothing was dropped, so try again once they have gone, cancel some, or raise outbox.quota",
			ErrFull, units.RoundSize(used), units.FormatSize(s.config.Quota))
	}
	d.reserved, s.addingBytes = size, s.addingBytes+more
	return nil
}

// end gives the draft's room back, or passes it on to the queued file.
func (d *draft) end(stored bool) {
	s := d.service
	s.mu.Lock()
	defer s.mu.Unlock()
	s.adding, s.addingBytes = s.adding-1, s.addingBytes-d.reserved
	if stored && d.generation == s.generation {
		s.files = append(s.files, d.entry)
		s.dispatch(d.entry)
	}
}

// used is the bytes of the files that wait. The caller holds mu.
func (s *Service) used() (bytes int64) {
	for _, e := range s.files {
		bytes += e.size
	}
	return bytes
}
