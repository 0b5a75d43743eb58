package bridge

import (
	"cmp"
	"slices"
	"time"
)

const (
	// maxPosted bounds the messages that the agent has at once. It is what
	// the agent sends of one topic at once, and leaves most of its room to other programs.
	maxPosted = 48
	// retryInterval is the time between two tries, over all topics that are paused.
	retryInterval = 250 * time.Millisecond
)

// backlog holds the messages for the peer, and decides which the agent gets next. It does no I/O and reads no clock.
//
// The agent keeps the order of what it has, but a message that it gives back would
// be overtaken by those behind it. So a topic whose message came back is paused, and
// then sends one message alone until that has arrived. Other topics go on meanwhile.
type backlog struct {
	drops    *tally
	deadline time.Duration // zero if there is none

	entries []*entry // oldest first
	topics  map[string]*topicState
	serial  uint64
	bytes   int

	posted, postedBytes int
	reached             bool      // some message has arrived, so a new topic need not start with one alone
	retryAt             time.Time // zero while no topic is paused
}

// entry is a message in the backlog.
type entry struct {
	message
	state  *topicState
	serial uint64
	due    time.Time // zero if there is no deadline
	posted bool
}

// topicState lasts while its topic has entries.
type topicState struct {
	entries, posted int
	arrived         uint64    // the serial of the newest entry that arrived
	alone           bool      // only one entry may be posted at a time
	pausedAt        time.Time // zero unless the topic is paused
}

// add takes a message, and drops the oldest that the agent does not have if that makes too many.
func (b *backlog) add(m message, now time.Time) {
	state := b.topics[m.topic]
	if state == nil {
		state = &topicState{alone: !b.reached}
		b.topics[m.topic] = state
	}
	b.serial++
	e := &entry{message: m, state: state, serial: b.serial}
	if b.deadline > 0 {
		e.due = now.Add(b.deadline)
	}
	state.entries++
	b.entries, b.bytes = append(b.entries, e), b.bytes+len(m.payload)
	for len(b.entries) > maxHeld || b.bytes > maxHeldBytes {
		b.drop(b.oldestWaiting(), backlogFull, nil)
	}
}

func (b *backlog) oldestWaiting() *entry {
	if i := slices.IndexFunc(b.entries, func(e *entry) bool { return !e.posted }); i >= 0 {
		return b.entries[i]
	}
	return nil
}

// next returns the entry to post now, or nil. The caller must later pass it to arrive, giveBack or drop.
func (b *backlog) next(now time.Time) *entry {
	for e := b.oldestWaiting(); e != nil && b.deadline > 0 && !now.Before(e.due); e = b.oldestWaiting() {
		b.drop(e, expired, nil)
	}
	if b.posted == maxPosted {
		return nil
	}
	e := b.choose(!now.Before(b.retryAt))
	if e == nil || b.postedBytes+len(e.payload) > maxOpenBytes {
		return nil
	}
	if !e.state.pausedAt.IsZero() {
		b.retryAt = now.Add(retryInterval)
	}
	b.mark(e, true)
	return e
}

// choose prefers the topic that has been paused for longest, if a retry is due, and otherwise the oldest entry that may go.
func (b *backlog) choose(retryDue bool) *entry {
	var oldest, retry *entry
	anyPaused := false
	for _, e := range b.entries {
		anyPaused = anyPaused || !e.state.pausedAt.IsZero()
		switch s := e.state; {
		case e.posted, s.alone && s.posted > 0:
		case s.pausedAt.IsZero() && (!retryDue || b.retryAt.IsZero()):
			return e
		case s.pausedAt.IsZero():
			oldest = cmp.Or(oldest, e)
		case retryDue && (retry == nil || s.pausedAt.Before(retry.state.pausedAt)):
			retry = e
		}
	}
	if !anyPaused {
		b.retryAt = time.Time{}
	}
	return cmp.Or(retry, oldest)
}

// arrive removes an entry that the peer has. If its topic was paused, the cause has probably gone for the others too.
func (b *backlog) arrive(e *entry) {
	s := e.state
	if !s.pausedAt.IsZero() {
		for _, other := range b.topics {
			other.pausedAt = time.Time{}
		}
		b.retryAt = time.Time{}
	}
	b.reached, s.alone, s.arrived = true, false, max(s.arrived, e.serial)
	for _, earlier := range slices.Clone(b.entries[:slices.Index(b.entries, e)]) {
		if earlier.state == s && !earlier.posted {
			b.drop(earlier, overtaken, nil)
		}
	}
	b.remove(e)
}

// giveBack keeps an entry that certainly did not arrive, for another try.
func (b *backlog) giveBack(e *entry, now time.Time, err error) {
	if e.serial < e.state.arrived {
		b.drop(e, overtaken, err)
		return
	}
	b.mark(e, false)
	e.state.alone, e.state.pausedAt = true, now
	if b.retryAt.IsZero() {
		b.retryAt = now.Add(retryInterval)
	}
}

func (b *backlog) drop(e *entry, why cause, err error) {
	b.drops.add(why, 1, e.topic, err)
	b.remove(e)
}

func (b *backlog) remove(e *entry) {
	if e.posted {
		b.mark(e, false)
	}
	// The entry is nearly always close to the front, so the entries before it move, and not those behind it.
	i := slices.Index(b.entries, e)
	copy(b.entries[1:], b.entries[:i])
	b.entries[0] = nil
	b.entries, b.bytes = b.entries[1:], b.bytes-len(e.payload)
	if e.state.entries--; e.state.entries == 0 {
		delete(b.topics, e.topic)
	}
}

func (b *backlog) mark(e *entry, posted bool) {
	step := 1
	if e.posted = posted; !posted {
		step = -1
	}
	e.state.posted += step
	b.posted += step
	b.postedBytes += step * len(e.payload)
}
