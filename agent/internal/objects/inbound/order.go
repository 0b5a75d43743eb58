package inbound

import (
	"cmp"
	"context"
	"errors"
	"hash/maphash"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/edges/fault"
)

const (
	// maxMarks is the topics of one peer whose newest serial is always known exactly. The table
	// is cut back to that once it has spareMarks more, so that no object pays for a search of it.
	maxMarks, spareMarks = 1024, 256
	// longestHold is how long an object waits for the one that it follows, before its sender is asked again.
	longestHold = time.Second
)

var (
	errEarly  = errors.New("the object that it follows has not come")
	errRepeat = errors.New("the object has been handed over already")
)

// order keeps one peer's numbered objects from being handed over after a later one on
// their topic. It reads no clock: serials order the objects of a run, and connections
// order the runs, since one from a new run ends all from the last before it brings anything.
type order struct {
	mu sync.Mutex
	// run is the serial of the last object to be announced.
	run wire.Serial
	// marks has the newest serial that was handed over, by the hash of its topic.
	// floor stands in for the marks that were dropped, and is the newest of those.
	marks map[uint64]wire.Serial
	floor *wire.Serial
	moved chan struct{} // closed when a mark next moves; nil while no object waits
}

func serialOf(o *wire.Object) (_ wire.Serial, numbered bool) {
	return wire.Serial(o.ID), o.Kind&wire.TopicNumbered != 0
}

// admit notes an object's run, and says whether its place has been passed. It is called in the order of the Data Headers.
func (r *order) admit(o *wire.Object) error {
	serial, numbered := serialOf(o)
	if !numbered {
		return nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.run = serial
	return r.check(o.Name, serial)
}

// reached reports whether a topic has got as far as a serial.
func (r *order) reached(topic string, serial wire.Serial) bool {
	if mark, ok := r.marks[maphash.String(seed, topic)]; ok {
		return mark.Reaches(serial)
	}
	return r.floor != nil && r.floor.Reaches(serial)
}

func (r *order) check(topic string, serial wire.Serial) error {
	switch mark, ok := r.marks[maphash.String(seed, topic)]; {
	case ok && mark == serial.Place():
		return errRepeat
	case r.reached(topic, serial) || !r.run.SameRun(serial):
		return fault.ErrReplaced
	}
	return nil
}

// await holds a whole object until the one that it follows has been handed over. If its deadline,
// which is left away, would pass first, it goes ahead just in time. Otherwise one object
// that is lost would make the next late, and that one the next, without end.
func (r *order) await(ctx context.Context, o *wire.Object, left time.Duration) error {
	serial, numbered := serialOf(o)
	earlier, follows := serial.Follows()
	if !numbered || !follows {
		return nil
	}
	hold, verdict := longestHold, errEarly
	if spare := left - o.Deadline/10; o.Drops() && spare < hold {
		hold, verdict = spare, nil
	}
	timer := time.NewTimer(hold)
	defer timer.Stop()
	for moved := r.lacks(o.Name, earlier); moved != nil; moved = r.lacks(o.Name, earlier) {
		select {
		case <-moved:
		case <-timer.C:
			return verdict
		case <-ctx.Done():
			return fault.ErrBusy
		}
	}
	return nil
}

// lacks returns nil if a topic has got as far as a serial, and otherwise a channel that is closed when it may have.
func (r *order) lacks(topic string, serial wire.Serial) <-chan struct{} {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.reached(topic, serial) {
		return nil
	}
	if r.moved == nil {
		r.moved = make(chan struct{})
	}
	return r.moved
}

// deliver calls handOver, unless the object's place has been passed.
func (r *order) deliver(o *wire.Object, handOver func() error) error {
	serial, numbered := serialOf(o)
	if !numbered {
		return handOver()
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if err := r.check(o.Name, serial); err != nil {
		return err
	}
	if err := handOver(); err != nil {
		return err
	}
	if r.marks == nil {
		r.marks = map[uint64]wire.Serial{}
	}
	if r.marks[maphash.String(seed, o.Name)] = serial.Place(); len(r.marks) == maxMarks+spareMarks {
		r.dropOldest()
	}
	if r.moved != nil {
		close(r.moved)
		r.moved = nil
	}
	return nil
}

// dropOldest drops the marks of other runs, and then the oldest of this one beyond maxMarks.
func (r *order) dropOldest() {
	maps.DeleteFunc(r.marks, func(_ uint64, mark wire.Serial) bool { return !mark.SameRun(r.run) })
	if len(r.marks) <= maxMarks {
		return
	}
	byAge := slices.SortedFunc(maps.Values(r.marks), func(a, b wire.Serial) int { return cmp.Compare(int64(a-b), 0) })
	floor := byAge[len(byAge)-maxMarks-1]
	r.floor = &floor
	maps.DeleteFunc(r.marks, func(_ uint64, mark wire.Serial) bool { return floor.Reaches(mark) })
}
