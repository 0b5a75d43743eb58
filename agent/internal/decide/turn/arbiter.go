package turn

import (
	"slices"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

const (
	// Turns are taken while two senders have asked within contention of each other.
	contention = 10 * time.Second

	urgentLease = 250 * time.Millisecond // at most, for a deadline that can be met
	bulkLease   = 80 * time.Millisecond

	// Deadlines may keep a sender that has none waiting for starvedAfter. One such
	// then gets a turn that is not taken away, and the next only that much later.
	starvedAfter = 2 * time.Second

	// A grant goes again, first after grantGap, until a symbol answers it, and is taken back
	// after a silence. A sender that wasted its turn then goes last for a while.
	grantGap    = 3 * time.Millisecond
	silence     = 20 * time.Millisecond
	maxPatience = 40 * time.Millisecond // the most that a long round trip adds to that
	disgrace    = 100 * time.Millisecond
	// A sender that has begun gets longer, since its radio may be retrying.
	usedSilence = 50 * time.Millisecond
	// maxUnused is how many turns in a row a request may leave unused.
	maxUnused    = 2
	maxGreetings = 4

	// While there are deadlines about, the channel is left quiet for this long
	// before a turn that has none, so that an Ask from a hidden sender gets through.
	quiet       = askGap
	quietMemory = 2 * time.Second

	// A radio goes on sending what it had queued after its turn has been cut short.
	// The next turn waits until that has stopped for straggle, though not for longer
	// than mostRest. When one sender after another falls silent, they are jamming
	// each other, and the channel is rested for longer each time.
	straggle            = 8 * time.Millisecond
	leastRest, mostRest = 40 * time.Millisecond, 320 * time.Millisecond
)

// Arbiter is the receiver's side, for all its connections. The zero value is ready for use.
type Arbiter struct {
	// Off makes it tell every sender that there is no need to wait.
	Off bool

	queue []*Station // those that want a turn, the holder included

	latest              *Station // to ask
	latestAt, sharedEnd time.Duration
	deadlinesEnd        time.Duration
	overrun             float64

	lastSilent      *Station
	rest, restUntil time.Duration
	cut             bool // the latest turn ended before its part did

	holder         *Station
	urgent, used   bool
	owed           bool          // the turn is one for a starved sender
	owedAt         time.Duration // when the latest such began
	began, ends    time.Duration
	heardAt, ended time.Duration
}

func (a *Arbiter) shared(now time.Duration) bool {
	return !a.Off && (now < a.sharedEnd || len(a.queue) > 1)
}

// Ask takes a request.
func (a *Arbiter) Ask(now time.Duration, s *Station, ask wire.Ask) {
	if int32(ask.Number-s.ask.Number) < 0 {
		return
	}
	if ask.Work == 0 {
		s.ask = ask
		a.Leave(now, s)
		return
	}
	// A peer asks by one of its paths at a time, and does not contend with itself.
	if i := slices.IndexFunc(a.queue, func(other *Station) bool { return other != s && other.same(s) }); i >= 0 {
		a.Leave(now, a.queue[i])
	}
	if a.latest != nil && !a.latest.same(s) && now-a.latestAt < contention {
		if a.sharedEnd = now + contention; a.latest.free && !a.Off {
			a.latest.tell(now) // before its next part, which would not wait
		}
	}
	a.latest, a.latestAt = s, now
	s.ask, s.due = ask, Never
	if ask.Left > 0 {
		s.due, a.deadlinesEnd = now+ask.Left, now+quietMemory
	}
	if !a.shared(now) {
		if a.Leave(now, s); ask.Flags&wire.AskWaiting != 0 {
			s.tell(now)
		}
		return
	}
	if !s.wants {
		s.wants, s.since = true, now
		a.queue = append(a.queue, s)
	}
	if s.tell(now); s == a.holder && !a.urgent && a.feasible(now, s) {
		a.endTurn(now) // to compete again, with its deadline
	}
}

// Greet tells a sender that has never asked that turns are being taken. In a
// crowd its handshake was slow, so it may believe that it is too far away for them.
func (a *Arbiter) Greet(now time.Duration, s *Station) {
	if a.shared(now) && s.ask.Number == 0 && s.serial < maxGreetings && now >= s.greetAt {
		s.greetAt = now + silence
		s.tell(now)
	}
}

// Heard notes that a symbol came from the station.
func (a *Arbiter) Heard(now time.Duration, s *Station) {
	if s != a.holder {
		a.Greet(now, s)
		if a.holder == nil && a.cut && s.ask.Number > 0 {
			a.restUntil = min(max(a.restUntil, now+straggle), a.ended+mostRest)
		}
		return
	}
	if !a.used {
		a.used, s.unused, s.tellAt = true, 0, Never
	}
	a.heardAt = now
}

// Completed notes that one of the station's parts is whole.
func (a *Arbiter) Completed(now time.Duration, s *Station) {
	if s == a.holder {
		a.lastSilent, a.rest = nil, 0
	}
	switch {
	case s != a.holder || !a.used:
	case s.ask.Flags&wire.AskMore == 0:
		a.Leave(now, s)
	case a.urgent:
		s.due = Never
		a.endTurn(now)
		s.tell(now)
	}
}

// Leave withdraws the station's request, if it has one.
func (a *Arbiter) Leave(now time.Duration, s *Station) {
	if s == a.holder {
		a.endTurn(now)
	}
	s.wants = false
	a.queue = slices.DeleteFunc(a.queue, func(other *Station) bool { return other == s })
	if len(a.queue) > 0 {
		a.queue[0].wake() // someone has to keep the time
	}
}

func (a *Arbiter) endTurn(now time.Duration) {
	s := a.holder
	a.holder, a.ended, a.cut, s.since, s.tellAt = nil, now, false, now, Never
	if a.used {
		a.learn(s.ask.Work, now-a.began)
		s.ask.Work = max(s.ask.Work-(a.heardAt-a.began), time.Millisecond)
	} else if now-a.began >= silence/2 {
		s.shunned = now + disgrace*time.Duration(s.unused*s.unused)
		s.unused = min(s.unused+1, 10)
	}
}

// Turn moves the arbiter on to now, and appends the Turn that is due for the
// station to buf. If none is, it returns nil and the time to call again.
func (a *Arbiter) Turn(now time.Duration, s *Station, rtt time.Duration, buf []byte) (datagram []byte, wake time.Duration) {
	s.rtt = min(rtt, maxPatience)
	if wake = a.advance(now); !s.wants {
		wake = Never
	}
	if s.tellAt > now {
		return nil, min(wake, s.tellAt)
	}
	s.serial++
	s.tellAt = Never
	t := wire.Turn{Serial: s.serial, Ask: s.ask.Number, Free: !s.wants && !a.shared(now)}
	if s.free = t.Free; s == a.holder {
		if t.Lease = a.ends - now; !a.used {
			s.tellAt = now + grantGap + s.rtt + (now - a.began)
		}
	}
	return t.Append(buf), now
}

func (a *Arbiter) silentAt() time.Duration {
	if a.used {
		return a.heardAt + usedSilence + a.holder.rtt
	}
	return a.heardAt + silence + a.holder.rtt
}

// advance ends a turn that is over and begins the next. It returns when to call it again.
func (a *Arbiter) advance(now time.Duration) time.Duration {
	if s := a.holder; s != nil {
		switch {
		case now >= a.silentAt():
			// Senders with no deadline that never begin have most likely driven off, and jam nobody.
			if a.endTurn(now); a.lastSilent != nil && a.lastSilent != s && (a.urgent || a.used) {
				a.rest = min(max(2*a.rest, leastRest), mostRest)
				a.restUntil = now + a.rest
			}
			a.cut, a.lastSilent = true, s
			if s.unused >= maxUnused {
				a.Leave(now, s)
			}
			s.tell(now)
		case now >= a.ends:
			if a.endTurn(now); a.urgent {
				a.cut, a.restUntil = true, now+straggle
			} else if now-a.heardAt < silence {
				a.lastSilent, a.rest = nil, 0
			}
		case !a.urgent && !a.owed && slices.ContainsFunc(a.queue, func(other *Station) bool { return a.feasible(now, other) }):
			a.endTurn(now)
			s.tell(now)
		default:
			return min(a.ends, a.silentAt())
		}
	}
	next := a.choose(now)
	if next == nil {
		return Never
	}
	if now < a.restUntil {
		return a.restUntil
	}
	a.urgent, a.owed = a.feasible(now, next), a.starved(now, next)
	if start := a.ended + quiet; !a.urgent && now < a.deadlinesEnd && now < start {
		return start
	}
	if a.owed {
		a.owedAt = now
	}
	a.holder, a.used, a.began, a.heardAt, a.ends = next, false, now, now, now+bulkLease
	if a.urgent {
		a.ends = min(now+urgentLease, next.due)
	}
	next.tell(now)
	return min(a.ends, a.silentAt())
}
