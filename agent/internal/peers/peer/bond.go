package peer

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/dir"
	"github.com/bcdir/bcdir/agent/internal/decide/policy"
)

const (
	// longestExpected bounds how long one of the peer's deadlines keeps this end's bulk out of the background.
	longestExpected = time.Second
	// answerMemory is how long after it last brought something a path is taken to be good for an answer.
	answerMemory = 50 * time.Millisecond
)

// ErrDisconnected says that a part's paths ended under it.
var ErrDisconnected = errors.New("the connection ended")

// Bond is the paths that one sender and one receiver serve. It lasts while it has any.
// A peer has one, unless it is too old to bond: then each connection has its own.
type Bond struct {
	peer *Peer
	// These two are changed by the peer's loop, under the peer's lock.
	paths  []*Path
	spares spareSet

	// These belong to that loop.
	sender        sender
	receiver      receiver
	answering     *Path // where Results and NACKs go
	asking        *Path // where the peer asks for turns
	expectedUntil time.Duration

	// These are under that lock. The first two count the parts under way with a deadline and without.
	urgent, bulk int
	// expected says that the peer has a deadline, whose feedback must not wait behind bulk.
	expected, background bool
}

func newBond(p *Peer, bonded bool) *Bond {
	b := &Bond{peer: p}
	b.sender.init(b, bonded)
	b.receiver.init(b)
	return b
}

// attach gives a path the lowest free id. The caller holds the peer's lock.
func (b *Bond) attach(path *Path) {
	for path.bond = b; slices.ContainsFunc(b.paths, func(other *Path) bool { return other.id == path.id }); {
		path.id++
	}
	for len(b.peer.histories) <= path.id {
		b.peer.histories = append(b.peer.histories, new(policy.History))
	}
	b.paths = append(b.paths, path)
	b.spares = b.findSpares()
	path.conn.Background(b.background)
	path.measure(&b.sender)
	path.publish(&b.sender)
}

func (b *Bond) detach(path *Path) {
	b.spares = b.findSpares()
	b.sender.drop(path)
	b.receiver.Drop(path.id)
	if b.answering == path {
		b.answering = nil
	}
	if b.asking == path {
		b.asking = nil
	}
}

func (b *Bond) close() {
	b.sender.close()
	b.receiver.Close()
}

// Send carries a part, and returns its outcome. Ending ctx withdraws the part. The
// end of waiting stops only a stream, since symbols have their own rules for deadlines.
func (b *Bond) Send(ctx, waiting context.Context, attempt *Attempt) (dir.Outcome, error) {
	b.mark(attempt, 1)
	defer b.mark(attempt, -1)
	if attempt.Scheme.Kind == policy.Stream {
		return b.stream(ctx, waiting, attempt)
	}
	return b.sender.send(ctx, attempt)
}

// mark counts a part in or out.
func (b *Bond) mark(attempt *Attempt, change int) {
	b.classify(func() {
		if attempt.Object.Deadline > 0 {
			b.urgent += change
		} else {
			b.bulk += change
		}
	})
}

// classify makes a change, and then marks the connections as background if they have only bulk.
func (b *Bond) classify(change func()) {
	b.peer.mu.Lock()
	defer b.peer.mu.Unlock()
	change()
	if background := b.bulk > 0 && b.urgent == 0 && !b.expected; background != b.background {
		b.background = background
		for _, path := range b.paths {
			path.conn.Background(background)
		}
	}
}

// expect notes that the peer is sending for a deadline that is so far off.
func (b *Bond) expect(now, left time.Duration) {
	b.expectedUntil = max(b.expectedUntil, now+min(left, longestExpected))
}

// heard notes that a datagram came by a path. Answers go by the quickest that has lately brought one.
func (b *Bond) heard(now time.Duration, path *Path) {
	path.heardAt = now
	if old := b.answering; old == nil || now-old.heardAt > answerMemory || old != path && path.before(old) {
		b.answering = path
	}
}

// step takes what has arrived, and sends what is due. It returns when to call it
// again at the latest, or else a path that is over and why.
func (b *Bond) step() (wake time.Duration, failed *Path, err error) {
	now := b.peer.node.Tasks.Now()
	for _, path := range b.paths {
		if err := path.take(now); err != nil {
			return 0, path, err
		}
	}
	b.receiver.listen(now)
	if expected := now < b.expectedUntil; expected != b.expected {
		b.classify(func() { b.expected = expected })
	}
	for busy := true; busy; {
		now, busy = b.peer.node.Tasks.Now(), false
		wake = min(b.observe(now), b.receiver.expire(now))
		b.sender.follow(now)
		wake = min(wake, b.sender.expire(now))
		for _, path := range b.paths {
			sent, next, err := path.transmit(now)
			if wake, busy = min(wake, next), busy || sent; err != nil {
				return 0, path, err
			}
		}
	}
	b.sender.publish()
	for _, path := range b.paths {
		path.publish(&b.sender)
		wake = min(wake, path.watchPresence(now))
	}
	return wake, nil, nil
}

// observe shows the sender how each path stands. It returns when to look again.
func (b *Bond) observe(now time.Duration) (wake time.Duration) {
	for _, path := range b.paths {
		path.measure(&b.sender)
	}
	wake = b.shareChannel(now)
	if spares := b.findSpares(); spares != b.spares {
		b.peer.update(func() { b.spares = spares })
	}
	for _, path := range b.paths {
		if path.spare() {
			b.sender.Drop(path.id)
		} else {
			b.sender.Observe(now, path.estimate)
		}
	}
	return wake
}
