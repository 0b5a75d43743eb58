package agent

import (
	"encoding/binary"
	"errors"
	"hash/maphash"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/dir"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

const (
	// maxPartial bounds one peer's objects that have some of their parts.
	maxPartial = 16
	// partialLife is how long such an object waits for its next part.
	partialLife = 10 * time.Minute
	// maxRemembered is how many stored objects are known again if they are sent
	// again. All that a sender has waiting may come before such a one.
	maxRemembered = maxSending + 2*dir.MaxLive
	// idlePartial is how long a partial object in memory must have been left before another may have its room.
	idlePartial = 2 * time.Second
)

// assemblies is the table of one peer's objects that are being put together or
// were stored lately. It outlives connections, so that a sender can carry on
// where it was cut off, and gets no object in twice.
type assemblies struct {
	peer *peer

	mu     sync.Mutex
	open   map[uint64]*assembly // by object id
	stored []receipt
	oldest int // in stored, once it is full
}

type receipt struct {
	id    uint64
	alike uint64 // the object's likeness
	delay time.Duration
	name  string // if it differs from the sender's
}

func (t *assemblies) recall(id uint64) (wire.Result, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.recallLocked(id)
}

func (t *assemblies) recallLocked(id uint64) (wire.Result, bool) {
	for _, r := range t.stored {
		if r.id == id {
			return wire.Result{Code: wire.Stored, Delay: r.delay, Text: r.name}, true
		}
	}
	return wire.Result{}, false
}

var likenessSeed = maphash.MakeSeed()

// likeness is equal for objects that would be the same file in the inbox.
func likeness(o *wire.Object) uint64 {
	return maphash.String(likenessSeed, o.Name) ^ binary.LittleEndian.Uint64(o.SHA256[:])
}

// storedAlike reports whether this run has stored an object with the same name and content.
func (t *assemblies) storedAlike(o *wire.Object) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	alike := likeness(o)
	return slices.ContainsFunc(t.stored, func(r receipt) bool { return r.alike == alike })
}

func (t *assemblies) begun(id uint64) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.open[id] != nil
}

// store takes a whole message in an admitted buffer, which it releases or
// passes on, and returns the answer to it. It may wait for the disk.
func (t *assemblies) store(h *wire.Header, buffer []byte, origin time.Duration) wire.Result {
	m := &message{h, buffer, origin}
	defer func() {
		if t.peer.admitted.Add(-1); m.buffer != nil {
			t.peer.release(int64(cap(m.buffer)))
		}
	}()
	o, res := t.find(h)
	if o == nil {
		return res
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	switch {
	case o.closed:
		return o.verdict
	case o.object.Kind != h.Kind || o.object.Total != h.Total || o.object.SHA256 != h.SHA256 || o.object.Name != h.Name:
		return t.peer.refuse(h, wire.Refused, errors.New("this part does not belong to the object with its id"))
	}
	o.object.Flags |= h.Flags & wire.FlagRetry // a part that left before its sender was in doubt lacks it
	if res = o.add(m); res.Code != wire.Held {
		t.close(o, res)
		return res
	}
	life := partialLife
	if h.Drops() {
		life = min(life, origin+h.Deadline-t.peer.agent.now()+time.Second)
	}
	if o.expiry == nil {
		o.expiry = time.AfterFunc(life, func() { t.discard(o) })
	}
	o.expiry.Reset(life)
	return res
}

// find returns an object's assembly, or nil and the answer if it needs none.
func (t *assemblies) find(h *wire.Header) (*assembly, wire.Result) {
	t.mu.Lock()
	if res, ok := t.recallLocked(h.ID); ok {
		t.mu.Unlock()
		return nil, res
	}
	o := t.open[h.ID]
	if o == nil {
		if t.open == nil {
			t.open = map[uint64]*assembly{}
		}
		o = &assembly{peer: t.peer, object: h.Object}
		t.open[h.ID] = o
	}
	o.touched = t.peer.agent.now()
	stalest := t.surplus(o)
	t.mu.Unlock()
	if stalest != nil {
		t.discard(stalest)
	}
	return o, wire.Result{}
}

// surplus returns the partial object, other than keep, that has waited longest,
// if there are too many. A sender has only a few under way, so it was withdrawn.
func (t *assemblies) surplus(keep *assembly) (stalest *assembly) {
	partial := 0
	for _, o := range t.open {
		if o != keep && o.object.Total > wire.MaxMessage {
			if partial++; stalest == nil || o.touched < stalest.touched {
				stalest = o
			}
		}
	}
	if partial < maxPartial {
		return nil
	}
	return stalest
}

// close ends an assembly, whose lock the caller holds.
func (t *assemblies) close(o *assembly, verdict wire.Result) {
	o.close(verdict)
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.open, o.object.ID)
	if verdict.Code == wire.Stored {
		r := receipt{o.object.ID, likeness(&o.object), verdict.Delay, verdict.Text}
		if len(t.stored) < maxRemembered {
			t.stored = append(t.stored, r)
		} else {
			t.stored[t.oldest], t.oldest = r, (t.oldest+1)%maxRemembered
		}
	}
}

func (t *assemblies) discard(o *assembly) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if !o.closed {
		t.close(o, wire.Result{Code: wire.Busy})
	}
}

func (t *assemblies) discardAll() { t.discardWhere(func(*assembly) bool { return true }) }

// discardIdle frees the memory of partial objects that seem to have been withdrawn.
func (t *assemblies) discardIdle() {
	a := t.peer.agent
	t.discardWhere(func(o *assembly) bool { return !a.filed(&o.object) && a.now()-o.touched > idlePartial })
}

func (t *assemblies) discardWhere(unwanted func(*assembly) bool) {
	t.mu.Lock()
	open := slices.DeleteFunc(slices.Collect(maps.Values(t.open)), func(o *assembly) bool { return !unwanted(o) })
	t.mu.Unlock()
	for _, o := range open {
		t.discard(o)
	}
}
