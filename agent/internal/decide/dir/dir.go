// Package dir is deadline-aware incremental redundancy: the Sender and Receiver
// state machines of one peer, over all its paths. They do no I/O, start no goroutine and read
// no clock. Events and the time go in; datagrams and the next wake-up come out.
// A time is a duration since any fixed moment.
package dir

import (
	"math"
	"time"

	"github.com/bcdir/bcdir/internal/variant"
)

// Never is the wake-up time of a state machine that only an event can move.
const Never = time.Duration(math.MaxInt64)

// MaxLive is how many parts a Sender or Receiver has under way at once.
const MaxLive = 128

// MaxPaths bounds a Path's ID.
const MaxPaths = 10

// Path is what one path's link has measured.
type Path struct {
	ID int
	// Metered says that it is to carry only what a deadline needs, and Bulk that
	// it may carry anything while no free path answers.
	Metered, Bulk bool
	// MaxSymbol, if not zero, is the largest symbol that it carries.
	MaxSymbol int
	// Overdue is how much longer than a round trip an acknowledgement has been awaited. It may be negative.
	Overdue time.Duration

	MinRTT, RTT time.Duration
	Jitter      time.Duration
	// Scatter is the variance of the time that a transfer takes, over that time.
	Scatter time.Duration
	// Interval is the time that a full symbol occupies the link. It stands for the paper's Δ, which is the controller's pace.
	Interval time.Duration
	// Best is the least Interval of late, which a sender alone on the channel can expect.
	Best time.Duration
	// Measured says that Interval is recent and was seen at a busy bottleneck.
	Measured bool
	// Backlog is how long a datagram sent now would queue.
	Backlog time.Duration
	// Stalled says that the peer has stopped answering.
	Stalled bool
	// Held says that it is another sender's turn on the channel.
	Held bool
	// Ahead, if not zero, is the deadline of a part to another peer that is
	// using the radio now. Whatever is due later waits.
	Ahead time.Duration
	// Window, if not zero, bounds the symbols in flight during a turn.
	Window int
}

// Plan is how one part is coded and repaired. There are two ways to repair.
// With Rho set, it is the paper's: K+R symbols go out for each block, and more
// only when the receiver's soft deadline draws a NACK. Otherwise the sender
// follows each symbol's fate and repairs unasked.
type Plan struct {
	SymbolSize int // L
	K          int // source symbols in a block

	R      int     // repair symbols that follow each block's source symbols
	Margin int     // ΔR: symbols sent beyond the deficit, for each NACK
	Rho    float64 // ρ: the soft deadline τ is ρNΔ after a block's N = K+R symbols are due

	// Eager is how many spare symbols go at once, as a multiple of the losses to
	// be expected among the symbols in flight. They shorten the delay.
	Eager float64
	// Caution is how far into the tail of the loss distribution the spare symbols
	// must reach by the deadline, in standard deviations. These go at the last
	// moment, so most are never sent.
	Caution float64

	Tuning
	// Change is zero outside the lab.
	Change variant.Change
}

// Tuning is what differs in a Plan from one path to another.
type Tuning struct {
	// Bias is how much worse a channel to plan for than the sender's own estimate. It
	// fades as the part's symbols bring that estimate up to date.
	Bias Channel
	// AckEvery is how many symbols the receiver may take for each QUIC ACK.
	AckEvery int
}

func (p *Plan) waitsForNack() bool { return p.Rho > 0 }
