package agent

import (
	"crypto/sha256"
	"errors"
	"path/filepath"
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/edges/inbox"
	"github.com/bcdir/bcdir/internal/text"
)

// message is one whole part, in a buffer that is charged to its peer.
type message struct {
	*wire.Header
	buffer []byte // nil once it has been passed on, with its charge
	origin time.Duration
}

// assembly puts one object together: in a file, or without an inbox in memory.
type assembly struct {
	peer    *peer
	object  wire.Object
	touched time.Duration // guarded by the table

	mu      sync.Mutex
	parts   map[int64]bool // by offset
	held    int64          // bytes
	file    *inbox.File
	data    []byte // charged to the peer
	expiry  *time.Timer
	closed  bool
	verdict wire.Result
}

// add takes a part, and delivers the object if that was the last.
func (o *assembly) add(m *message) (res wire.Result) {
	a := o.peer.agent
	defer func() {
		if res.Code == wire.Refused && a.filed(&o.object) {
			a.checkInbox() // so that whoever sees the refusal finds its cause in the status
		}
	}()
	delay := a.now() - m.origin
	if int64(m.Size) == m.Total {
		o.data, m.buffer = m.buffer[:m.Size], nil
	} else if res, ok := o.write(m); !ok {
		return res
	} else if o.held < m.Total {
		return wire.Result{Code: wire.Held, Parts: len(o.parts), Delay: delay}
	}

	if res, ok := o.verify(m); !ok {
		return res
	}
	arrival := Arrival{From: o.peer.name, Name: m.Name, Size: m.Total, SHA256: m.SHA256, Delay: max(a.now()-m.origin, time.Microsecond)}
	arrival.Late = m.Deadline > 0 && arrival.Delay > m.Deadline
	if arrival.Late && m.Drops() {
		return wire.Result{Code: wire.Late}
	}
	return o.deliver(m, arrival)
}

// deliver hands a verified object to its handler, the inbox or Receive.
func (o *assembly) deliver(m *message, arrival Arrival) wire.Result {
	a := o.peer.agent
	res := wire.Result{Code: wire.Stored, Delay: arrival.Delay}
	var err error
	again := false
	switch {
	case m.Kind != wire.KindFile:
		arrival.Data = o.data
		if err = a.config.Handlers[uint8(m.Kind)](arrival); err == nil {
			return res
		}
	case a.inbox == nil:
		arrival.Data, o.data = o.data, nil
	default:
		arrival.Path, again, err = o.commit(m)
		if name := filepath.Base(arrival.Path); name != m.Name {
			arrival.Name, res.Text = name, name
		}
	}
	switch {
	case errors.Is(err, ErrBusy), errors.Is(err, inbox.ErrMoved):
		return wire.Result{Code: wire.Busy}
	case err != nil:
		return o.peer.refuse(m.Header, wire.Refused, err)
	case !again:
		o.peer.received.Add(1)
		a.log.Debug().Str("peer", arrival.From).Str("name", text.Printable(arrival.Name)).Int64("bytes", arrival.Size).Dur("delay_ms", arrival.Delay).Msg("received")
		a.arrivals.push(waiting{arrival, o.peer})
	}
	return res
}

// write keeps one of several parts.
func (o *assembly) write(m *message) (refusal wire.Result, ok bool) {
	if o.peer.agent.filed(&o.object) {
		if err := o.writeFile(m.buffer[:m.Size], m.Offset); err != nil {
			return o.peer.refuse(m.Header, wire.Refused, err), false
		}
	} else {
		if o.data == nil {
			if !o.peer.reserve(m.Total) {
				return wire.Result{Code: wire.Busy}, false
			}
			o.data = make([]byte, m.Total)
		}
		copy(o.data[m.Offset:], m.buffer[:m.Size])
	}
	if o.parts == nil {
		o.parts = map[int64]bool{}
	}
	if !o.parts[m.Offset] {
		o.parts[m.Offset] = true
		o.held += int64(m.Size)
	}
	return refusal, true
}

func (o *assembly) writeFile(data []byte, offset int64) (err error) {
	if o.file == nil {
		if o.file, err = o.peer.agent.inbox.Create(o.peer.name, o.object.Name, o.object.Total); err != nil {
			return err
		}
	}
	_, err = o.file.WriteAt(data, offset)
	return err
}

func (o *assembly) verify(m *message) (refusal wire.Result, ok bool) {
	sum := sha256.Sum256(o.data)
	if o.file != nil {
		var err error
		if sum, err = checksum(o.peer.agent.ctx, o.file, m.Total); errors.Is(err, ErrClosed) {
			return wire.Result{Code: wire.Busy}, false
		} else if err != nil {
			return o.peer.refuse(m.Header, wire.Refused, err), false
		}
	}
	if sum != m.SHA256 {
		return o.peer.refuse(m.Header, wire.Corrupt, errCorrupt), false
	}
	return refusal, true
}

// commit lands the object in the inbox. again says that an earlier run already
// had, and stopped before its answer got through.
func (o *assembly) commit(m *message) (path string, again bool, err error) {
	if o.object.Flags&wire.FlagRetry != 0 && !o.peer.assemblies.storedAlike(&m.Object) {
		if path, ok := o.peer.agent.inbox.Holds(o.peer.name, m.Name, m.Total, m.SHA256); ok {
			return path, true, nil
		}
	}
	if o.file == nil {
		if err := o.writeFile(o.data, 0); err != nil {
			return "", false, err
		}
	}
	path, err = o.file.Commit()
	return path, false, err
}

// close frees what the assembly still holds.
func (o *assembly) close(verdict wire.Result) {
	o.closed, o.verdict = true, verdict
	if o.expiry != nil {
		o.expiry.Stop()
	}
	if o.file != nil {
		o.file.Abort()
	}
	if o.data != nil {
		o.peer.release(int64(cap(o.data)))
		o.data = nil
	}
}
