package peer

import (
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/dir"
	"github.com/bcdir/bcdir/agent/internal/decide/turn"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
)

// goneAfter is how much longer than two round trips a peer may leave every packet
// unanswered before it counts as gone. Its path lasts until the idle timeout.
const goneAfter = 2 * time.Second

const seekGap = 200 * time.Millisecond

// watchPresence tells of the path when it is confirmed, goes or returns. It returns when to look again.
func (p *Path) watchPresence(now time.Duration) (wake time.Duration) {
	node, left := p.peer.node, p.untilGone()
	returned := p.welcomed && p.absent && left > 0
	if p.absent != (left <= 0) {
		p.absent = !p.absent
		p.peer.update(func() {})
	}
	if !p.welcomed && p.conn.Confirmed() {
		p.welcomed, returned = true, true
		close(p.confirmed)
		p.turns.tell(now, (*turn.Arbiter).Greet)
		task.Notify(p.peer.wake) // to send that greeting
		node.Log.Info().Str("peer", p.peer.Name).Stringer("address", p.conn.RemoteAddr()).Msg("connected")
	}
	// A metered path adds nothing for those who wait to hear of the peer, while a free one answers.
	if returned && (!p.route.Metered || !p.peer.has(func(other *Path) bool { return !other.route.Metered && other.welcomed && !other.absent })) {
		go node.OnConnect(p.peer)
	}
	if wake = p.seek(now); p.absent {
		return wake
	}
	return min(wake, now+min(left, time.Hour))
}

// seek probes a path that has stopped answering while others carry the parts, so that
// its return is soon seen. It returns when to look again.
func (p *Path) seek(now time.Duration) (wake time.Duration) {
	if len(p.bond.paths) == 1 || len(p.bond.sender.flights) == 0 || p.estimate.Overdue < seekGap {
		return dir.Never
	}
	if now >= p.probedAt+seekGap {
		p.probedAt = now
		p.conn.Probe()
	}
	return p.probedAt + seekGap
}

// untilGone is how much more silence makes the peer gone, or Never if it owes no answer.
func (p *Path) untilGone() time.Duration {
	if estimate := p.conn.Path(); estimate.Silence > 0 {
		return goneAfter + 2*estimate.RTT - estimate.Silence
	}
	return dir.Never
}

// Gone reports whether the peer has left this path unanswered for seconds.
func (p *Path) Gone() bool { return p.untilGone() <= 0 }

// Silent reports whether an answer is overdue. It is an early sign that the peer may have gone.
func (p *Path) Silent() bool {
	estimate := p.conn.Path()
	return estimate.Stalled || estimate.Silence > 2*estimate.RTT+300*time.Millisecond
}
