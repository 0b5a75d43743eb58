// Package turn has senders take turns on one radio channel.
//
// Two vehicles on crossing streets cannot hear each other, so carrier sense does
// not keep them apart, and at the roadside unit both are lost. That loss comes
// with no queue, and repair only adds to it. The receiver alone hears everyone,
// so its Arbiter says who sends, and each sender's Asker waits for its word.
// Neither does I/O or reads a clock.
package turn

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

// Never is the wake-up time of a state machine that only an event can move.
const Never = time.Duration(math.MaxInt64)

const (
	// MaxRTT is the longest round trip over which turns pay. A longer one is not
	// a single radio hop, and each change of turn would idle the link for too long.
	MaxRTT = 8 * time.Millisecond

	// An unanswered Ask has probably collided with another's turn, and cost it a
	// symbol. So it goes again only after askGap, give or take a third, and ever more slowly.
	askGap = 18 * time.Millisecond
	// An answered Ask goes again after slowAskGap, in case the receiver has dropped it.
	slowAskGap = 500 * time.Millisecond
)

// Need is what a sender has to send next.
type Need struct {
	Part uint64        // names the part that comes first
	Work time.Duration // its airtime; zero if there is nothing to send
	Left time.Duration // until its deadline; zero for none
	More bool          // other parts wait behind it
	Late bool          // it is wanted even after its deadline
}

// Asker is the sender's side of one connection.
type Asker struct {
	rng *rand.Rand

	free   bool // the receiver said that there is no need to wait
	serial uint32
	until  time.Duration // the end of the lease

	asking   bool
	part     uint64
	number   uint32
	tries    int
	firstTry time.Duration
	askAt    time.Duration
	release  bool // a lease came, and there may be no use for it
}

// NewAsker returns an Asker that waits for the receiver's first word.
func NewAsker(rng *rand.Rand) *Asker { return &Asker{rng: rng} }

// Told reports whether the receiver has said that turns are being taken.
func (a *Asker) Told() bool { return a.serial > 0 && !a.free }

// Held reports whether symbols must wait, and until when that answer holds.
func (a *Asker) Held(now time.Duration) (held bool, wake time.Duration) {
	if !a.free && now < a.until {
		return false, a.until
	}
	return !a.free, Never
}

// Turn takes the receiver's word.
func (a *Asker) Turn(now time.Duration, t wire.Turn) {
	if int32(t.Serial-a.serial) <= 0 {
		return
	}
	a.serial, a.free, a.until, a.release = t.Serial, t.Free, now+t.Lease, t.Lease > 0
	if t.Ask == a.number {
		a.tries, a.askAt = 0, a.until+a.around(slowAskGap)
	}
}

func (a *Asker) around(d time.Duration) time.Duration {
	return d*2/3 + time.Duration(a.rng.Int64N(int64(d*2/3)))
}

// Ask appends the Ask that is due to buf. If none is, it returns nil and the
// time when one will be.
func (a *Asker) Ask(now time.Duration, need Need, rtt time.Duration, buf []byte) (datagram []byte, wake time.Duration) {
	release := a.release
	a.release = false
	if need.Work == 0 {
		if a.asking = false; !release {
			return nil, Never
		}
		a.number++
		a.until = 0
		return wire.Ask{Number: a.number}.Append(buf), now
	}
	if !a.asking || need.Part != a.part {
		a.asking, a.part, a.tries, a.askAt = true, need.Part, 0, now
		a.number++
	}
	if now < a.askAt {
		return nil, a.askAt
	}
	switch a.tries++; {
	case a.free:
		a.askAt = now + a.around(slowAskGap)
	case a.tries == 1: // if the channel was idle, that was just bad luck
		a.firstTry = now
		a.askAt = now + a.around(min(2*rtt, slowAskGap)+3*time.Millisecond)
	default:
		a.askAt = now + a.around(min(max(askGap, 2*rtt, (now-a.firstTry)/5), slowAskGap/3))
	}
	ask := wire.Ask{Number: a.number, Work: need.Work, Left: need.Left}
	if !a.free {
		ask.Flags |= wire.AskWaiting
	}
	if need.More {
		ask.Flags |= wire.AskMore
	}
	if need.Late {
		ask.Flags |= wire.AskLate
	}
	return ask.Append(buf), now
}
