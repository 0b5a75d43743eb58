package peer

import (
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/dir"
	"github.com/bcdir/bcdir/agent/internal/decide/turn"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
)

const (
	// turnWindow is the symbols that a sender may have in flight during its turn, beyond those that cover the round trip.
	turnWindow = 6
	// longestGap is the longest pause between symbols over which a path keeps its priority.
	longestGap = 5 * time.Millisecond
)

// Channel is the radio channel that all of a node's paths share.
type Channel struct {
	// NoTurns says that the peers do not share one. Set it before the first peer is made.
	NoTurns bool
	// Limited says that the node is under an airtime limit, and could not fill a turn.
	Limited atomic.Bool

	mu sync.Mutex
	// arbiter says which peer may send to this node.
	arbiter turn.Arbiter
	// earliest is the bond whose symbols have the earliest deadline, for as long as they
	// keep coming. Each path has its own controller, so without it a deadline to one
	// peer would share the radio evenly with an update to another. It is nil for a broadcast.
	earliest   *Bond
	due, until time.Duration
	// Symbols for the deadline queuedDue are in the radio's queue until queuedUntil. A broadcast waits
	// for that too, since it has no acknowledgements that would soon show it the queue.
	queuedDue, queuedUntil time.Duration
}

// turns is one path's part in sharing the Channel.
type turns struct {
	channel  *Channel
	asker    *turn.Asker
	station  *turn.Station
	leastRTT time.Duration // ever, since a crowded channel can hide the true one for long
	taking   bool          // this end asks for turns
}

func (t *turns) init(c *Channel, wake chan<- struct{}) {
	*t = turns{
		channel: c, leastRTT: turn.Never,
		asker: turn.NewAsker(rand.New(rand.NewPCG(rand.Uint64(), 0))), station: turn.NewStation(func() { task.Notify(wake) }),
	}
}

// tell passes one of the path's events to the arbiter.
func (t *turns) tell(now time.Duration, event func(*turn.Arbiter, time.Duration, *turn.Station)) {
	c := t.channel
	c.mu.Lock()
	defer c.mu.Unlock()
	c.arbiter.Off = c.NoTurns
	event(&c.arbiter, now, t.station)
}

// shareChannel notes in each path's estimate what must wait for a turn, or for another
// peer's deadline. It returns when to look again. One path asks for turns, and any
// other that is as near keeps to them, since it may be on the same radio.
func (b *Bond) shareChannel(now time.Duration) (wake time.Duration) {
	c, s := &b.peer.node.Channel, &b.sender
	var asker *Path
	var held bool
	var lease time.Duration
	for _, p := range b.paths {
		t := &p.turns
		t.leastRTT = min(t.leastRTT, p.estimate.MinRTT)
		// Only a part of its own shows a newcomer the true round trip.
		distant := t.leastRTT > turn.MaxRTT && (s.delivered || !t.asker.Told() && t.leastRTT > 2*turn.MaxRTT)
		if t.taking = false; distant || p.route.Metered || c.NoTurns || c.Limited.Load() || len(b.paths) > 1 && (p.absent || p.estimate.Stalled) {
			continue
		}
		if asker == nil {
			asker, t.taking = p, true
			held, lease = t.asker.Held(now)
		}
		if p.estimate.Held = held; lease != turn.Never {
			// Acknowledgements may queue behind the receiver's own data. But a long round
			// trip may also be this sender's queue, so only so much of it is believed.
			span := min(t.leastRTT, turn.MaxRTT) + min(p.estimate.RTT, 4*turn.MaxRTT)
			p.estimate.Window = turnWindow + int(span/max(p.estimate.Best, time.Microsecond))
		}
	}
	if wake = dir.Never; asker != nil {
		wake = lease
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	b.noteQueued(now)
	if c.earliest == b || now >= c.until || len(s.flights) == 0 {
		return wake
	}
	for _, p := range b.paths {
		// A distant peer may have a bottleneck of its own, so its deadlines never wait.
		if p.estimate.Ahead = c.due; !p.onChannel() {
			p.estimate.Ahead = dir.Never
		}
	}
	return min(wake, c.until)
}

// noteQueued needs the channel's lock.
func (b *Bond) noteQueued(now time.Duration) {
	c, due := &b.peer.node.Channel, b.sender.LatestDue()
	if due <= now || due == dir.Never || len(b.sender.flights) == len(b.sender.carried) || c.NoTurns || now < c.queuedUntil && due > c.queuedDue {
		return
	}
	for _, p := range b.paths {
		if until := min(now+p.estimate.Backlog, due); !p.route.Metered && until > max(now, c.queuedUntil) {
			c.queuedDue, c.queuedUntil = due, until
		}
	}
}

// onChannel reports whether the path is one radio hop, on the node's own channel.
func (p *Path) onChannel() bool {
	return p.turns.leastRTT <= turn.MaxRTT && !p.turns.channel.NoTurns && !p.route.Metered
}

// station returns whose turn it uses when a symbol comes by a path.
func (b *Bond) station(p *Path) *turns {
	if b.asking != nil && p.onChannel() {
		return &b.asking.turns
	}
	return &p.turns
}

// control returns the Turn or Ask that is due, or else nil and when one will be.
func (t *turns) control(now time.Duration, s *sender, estimate dir.Path, buffer []byte) (datagram []byte, wake time.Duration) {
	t.tell(now, func(a *turn.Arbiter, now time.Duration, station *turn.Station) {
		datagram, wake = a.Turn(now, station, estimate.RTT, buffer)
	})
	if datagram != nil || !t.taking {
		return datagram, wake
	}
	datagram, askAt := t.asker.Ask(now, s.Need(now, estimate), estimate.RTT, buffer)
	return datagram, min(wake, askAt)
}

// claimChannel notes that the path has just sent a symbol for this deadline.
func (p *Path) claimChannel(now, due time.Duration) {
	if !p.route.Metered {
		p.turns.channel.claim(p.bond, now, due, p.estimate.Interval)
	}
}

// claim notes a symbol from a bond, or with nil from a broadcast, after which the next is due within an interval.
func (c *Channel) claim(b *Bond, now, due, interval time.Duration) {
	if due == dir.Never || c.NoTurns {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.earliest == b || now >= c.until || due < c.due {
		c.earliest, c.due, c.until = b, due, now+min(2*interval+time.Millisecond, longestGap)
	}
}

// aheadOfBroadcast returns the deadline for which a bond is using the radio, or zero, and until when.
func (c *Channel) aheadOfBroadcast(now time.Duration) (due, until time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if now < c.queuedUntil {
		return c.queuedDue, c.queuedUntil
	} else if c.earliest == nil || now >= c.until {
		return 0, 0
	}
	return c.due, c.until
}
