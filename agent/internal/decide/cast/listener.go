package cast

import (
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

// All members finish at about the same time. If they all said so at once, the queue would outlast QUIC's
// timeouts, whose probes would lengthen it further. So all but the first few wait, each a slot longer than the last.
const promptMembers, resultSlot = 8, 3 * time.Millisecond

// InCrowd reports whether a member is beyond those first few.
func InCrowd(member uint8) bool { return resultDelay(member) > 0 }

func resultDelay(member uint8) time.Duration {
	return time.Duration(max(int(member-1)+1-promptMembers, 0)) * resultSlot
}

// Listener is a receiver's state for one broadcast part: its key, and what is to be reported.
type Listener struct {
	*Cipher
	member uint8
	report wire.Report
	due    bool
	latest [8]arrival // symbol n of those heard is at n % 8
}

type arrival struct {
	sequence int
	at       time.Duration
}

// NewListener takes the part's Data Header.
func NewListener(h *wire.Header) *Listener {
	return &Listener{Cipher: NewCipher(h.Group.Key), member: h.Group.Member, report: wire.Report{First: h.First}}
}

// First names the part.
func (l *Listener) First() uint64 { return l.report.First }

// ResultDelay is how long after the part is whole its Result may go.
func (l *Listener) ResultDelay() time.Duration { return resultDelay(l.member) }

// Count notes a symbol that came at a time. One that is replayed or overtaken counts for
// nothing. Only a fresh one, which did not wait for the Data Header, can time a round trip.
func (l *Listener) Count(at time.Duration, s *Symbol, fresh bool) {
	r := &l.report
	gap := int(s.Sequence) - r.Latest
	if gap < 0 {
		return
	} else if gap > 0 && r.Heard > 0 {
		r.Lost, r.Bursts = r.Lost+gap, r.Bursts+1
	}
	l.latest[r.Heard%len(l.latest)] = arrival{int(s.Sequence), at}
	r.Latest, r.Heard = int(s.Sequence)+1, r.Heard+1
	if fresh && s.Ask != 0 && s.Ask == l.member {
		oldest := l.latest[max(r.Heard-len(l.latest), 0)%len(l.latest)]
		r.Asked, r.Steps, r.Span, l.due = true, int(s.Sequence)-oldest.sequence, at-oldest.at, true
	}
}

// Poll asks for a Report that covers so many symbols.
func (l *Listener) Poll(sent int) { l.report.Polled, l.due = sent, true }

// Reception is what has been heard so far.
func (l *Listener) Reception() wire.Reception { return l.report.Reception }

// Due returns the Report that is to go now, if any, without its deficits.
func (l *Listener) Due() (report wire.Report, due bool) {
	report, due = l.report, l.due
	l.report.Asked, l.report.Polled, l.due = false, 0, false
	return report, due
}
