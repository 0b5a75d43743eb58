package cast

import (
	"slices"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

const (
	// maxPolls go unanswered before a member is left to unicast, which waits for it without holding the others up.
	maxPolls = 5
	// maxOpenPolls await their answers at once. Those few usually draw the repair that the rest need too.
	maxOpenPolls = 8
	// KeptPackets is how many multicast packets a receiver keeps while it lacks their Data Header. Each
	// earlier one must be made up by unicast, so a header has maxHeaders tries within that many.
	KeptPackets = 256
	maxHeaders  = 8
)

// Member is one receiver's share in one part.
type Member struct {
	*Receiver
	// Number is its wire.Group.Member.
	Number uint8
	// Again says that another copy of its Data Header is to go. The caller clears
	// it, and sets Informed once a copy is known to have arrived.
	Again, Informed bool
	// Poll, if not zero, is the Sent of a Poll that is to go to it. The caller sets it back to zero.
	Poll int
	// Released says that the broadcast has no more for it, and that unicast is to send the rest.
	Released bool

	part   *Part
	notify func() // says that it has something new for the caller

	// Each block lacked need symbols once the part's first covered symbols had gone, of which since were its own.
	need                  [wire.MaxBroadcastBlocks]uint8
	since                 [wire.MaxBroadcastBlocks]int
	from                  int // the symbols that had gone when it joined
	covered               int
	heard                 wire.Reception // the latest
	polls, asked          int            // how many polls in a row were for asked symbols
	owed                  int            // polls that it has not answered
	answered              int            // the symbols that its latest answer to an ask covered
	headers               int            // Data Headers that were let go
	announcedAfter        int64          // the pacer's count at the latest
	polledAt, announcedAt time.Duration
}

// Join adds a receiver that holds none of the part.
func (p *Part) Join(now time.Duration, r *Receiver, notify func()) *Member {
	m := &Member{Receiver: r, part: p, notify: notify, from: len(p.log), covered: len(p.log)}
	if p.Joined++; p.Joined <= 255 {
		m.Number = uint8(p.Joined)
	}
	for i := range p.blocks {
		_, k := p.Header.Block(i)
		m.need[i], m.since[i] = uint8(k), p.blocks[i].sent
	}
	p.members, p.waitFrom = append(p.members, m), now
	return m
}

// Excuse says that one of the expected members will not join.
func (p *Part) Excuse() { p.expected-- }

// Leave says that the member needs no more. It is harmless to repeat.
func (m *Member) Leave() {
	m.part.members = slices.DeleteFunc(m.part.members, func(other *Member) bool { return other == m })
}

// Remainder returns how many symbols each block lacks at the least, and how many of its ids the broadcast has used.
func (m *Member) Remainder() (deficits [wire.MaxBroadcastBlocks]uint8, used [wire.MaxBroadcastBlocks]int) {
	for i, b := range m.part.blocks {
		if deficits[i], used[i] = uint8(max(int(m.need[i])-(b.sent-m.since[i]), 0)), b.sent; m.deaf {
			deficits[i] = m.need[i]
		}
	}
	return deficits, used
}

func (m *Member) release() {
	m.Leave()
	m.Released = true
	m.notify()
}

// Announced reports whether its Data Header may go.
func (m *Member) Announced() bool { return m.headers > 0 }

// needsHeader reports whether its Data Header is to go, for the first time or because the last is overdue.
func (m *Member) needsHeader(now time.Duration, p *pacer) bool {
	overdue := p.count >= m.announcedAfter+KeptPackets/maxHeaders && now >= m.announcedAt+m.RTT+p.queue
	return !m.Announced() || !m.Informed && overdue && m.headers < maxHeaders
}

func (m *Member) poll(now time.Duration, sent int) {
	if m.asked != sent {
		m.asked, m.polls = sent, 0
	}
	m.Poll, m.polls, m.owed, m.polledAt = sent, m.polls+1, m.owed+1, now
	m.notify()
}

// answer reports whether the member was lately asked, and has not answered, as of so many
// symbols. A busy member may have heard the next ask before it gets to answer its own.
func (m *Member) answer(latest int) bool {
	for i, others := latest-1, 0; i >= m.answered && others < 2; i-- {
		if ask := m.part.log[i].ask; ask != 0 && ask == m.Number {
			m.answered = latest
			return true
		} else if ask != 0 {
			others++
		}
	}
	return false
}

// lacks is the chance that block i is not yet whole.
func (m *Member) lacks(i int) float64 {
	return m.Receiver.lacks(int(m.need[i]), m.part.blocks[i].sent-m.since[i], len(m.part.blocks), m.part.due != Never)
}

// take takes a Report, and returns the share of symbols lost since the last.
func (m *Member) take(now time.Duration, r *wire.Report) (loss float64) {
	p, last := m.part, m.heard
	if r.Heard < last.Heard || r.Lost < last.Lost || r.Bursts < last.Bursts {
		return m.loss() // it was overtaken
	}
	heard, lost := r.Heard-last.Heard, r.Lost-last.Lost
	m.heard = r.Reception
	m.observe(now, heard, lost, r.Bursts-last.Bursts)
	if covered := max(r.Latest, r.Polled); covered >= m.covered {
		for _, s := range p.log[m.covered:covered] {
			m.since[s.block]++
		}
		m.covered, m.need = covered, r.Deficits
	}
	if r.Heard == 0 && m.covered-m.from >= min(deafAfter, p.Header.Symbols()) {
		if m.deaf = true; m.covered-m.from >= deafAfter || now >= m.provenUntil {
			m.leaveOut(now, deafPause)
		}
		m.release()
	}
	if heard+lost < askEvery {
		return m.loss()
	}
	return float64(lost) / float64(heard+lost)
}

// patience is how long to wait for a member's Result, or for its answer to a poll. Each poll that goes unanswered lengthens it.
func (m *Member) patience(now, queue time.Duration) time.Duration {
	const resultAirtime, storing = 500 * time.Microsecond, 40 * time.Millisecond
	wait, repeats := m.RTT+m.RTT/4+queue+time.Duration(min(len(m.part.members), promptMembers))*resultAirtime, max(m.polls-1, 0)
	if m.part.priority(now) == Never {
		return (wait + storing) << repeats
	}
	return wait + wait*time.Duration(repeats)/4
}

// probe polls the first few members that may hear no multicast at all, as soon as an answer could show that. It returns when to call it again.
func (p *Part) probe(now, queue time.Duration) (wake time.Duration) {
	wake = Never
	for _, m := range p.members[:min(len(p.members), maxOpenPolls)] {
		enough := m.from + deafAfter
		if now < m.provenUntil || !m.Announced() || len(p.log) < enough || m.covered >= enough || m.asked > enough || m.polls >= maxPolls {
			continue
		}
		at := max(p.log[enough-1].at, m.announcedAt) + queue
		if m.polls > 0 {
			at = m.polledAt + m.patience(now, queue)
		}
		if at <= now {
			m.poll(now, enough)
			at = now + m.patience(now, queue)
		}
		wake = min(wake, at)
	}
	return wake
}

// settle is for when no more symbols of the part are worth their airtime. Most members then have it
// all, and their Results are given time to come. The rest are polled. Their Reports may show that more
// symbols pay. If not, unicast takes over. It returns when to call it again.
func (p *Part) settle(now, queue time.Duration) (wake time.Duration) {
	wake = Never
	sent, awaited, open := len(p.log), false, 0
	for _, m := range p.members {
		if m.covered < sent && m.asked == sent && m.polls == 1 && now < m.polledAt+m.patience(now, queue) {
			open++
		}
	}
	for _, m := range slices.Backward(p.members) {
		if m.covered == sent {
			continue
		} else if !m.Announced() {
			awaited = true
			continue
		}
		ready := max(p.log[sent-1].at, m.announcedAt)
		at := ready + m.patience(now, queue) + resultDelay(m.Number)
		if deficits, _ := m.Remainder(); m.asked == sent {
			at = m.polledAt + m.patience(now, queue)
		} else if deficits != [len(deficits)]uint8{} { // no Result can come
			at = ready + queue
		}
		switch {
		case at > now:
			wake = min(wake, at)
		case m.asked == sent && m.polls >= maxPolls:
			m.release()
			continue
		case m.asked == sent || open < maxOpenPolls:
			m.poll(now, sent)
			wake, open = min(wake, now+m.patience(now, queue)), open+1
		}
		awaited = awaited || m.asked != sent || m.polls == 1
	}
	for _, m := range slices.Backward(p.members) {
		if m.covered == sent && !awaited {
			m.release()
		}
	}
	return wake
}
