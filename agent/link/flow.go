package link

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/bcdir/bcdir/agent/internal/decide/airtime"
	"github.com/bcdir/bcdir/agent/internal/decide/bbr"
	"github.com/bcdir/bcdir/internal/variant"
)

// Controller names a congestion controller.
type Controller string

const (
	// Radio is BBR made tolerant of loss that is not congestion. It is the default.
	Radio Controller = "radio"
	// BBR2 is BBRv2, as in draft-cardwell-iccrg-bbr-congestion-control-02.
	BBR2 Controller = "bbr2"
	// Reno is quic-go's own controller, untouched.
	Reno Controller = "reno"
)

const (
	// maxQueued stays below the 32 datagrams at which quic-go blocks its caller.
	maxQueued = 30
	// controlRoom is how much of that data leaves free.
	controlRoom = 6
	// leastPause makes a fast link send in batches, since waking costs more than sending does.
	leastPause = 500 * time.Microsecond
	// maxTracked bounds the packets whose fate is open, and the fates not yet taken.
	maxTracked = 4096
)

// flow is the sending side of one connection. It follows every packet from
// quic-go's trace events (trace.go), and tells both quic-go (hook.go) and the
// caller when the next may go.
type flow struct {
	epoch     time.Time
	changed   chan struct{}
	datagrams chan []byte
	confirmed atomic.Bool
	accounts
	variant variant.Variant

	mu      sync.Mutex
	conn    *quic.Conn // nil during the handshake
	closed  bool
	drained bool // datagrams is closed
	hook    *hook
	hookErr error
	gated   bool // the gate has been put in place
	mtu     pathMTU

	radio      *bbr.Radio     // hears of every packet, since its estimates serve all controllers
	v2         bbr.Controller // made when first chosen
	controller Controller

	queued      queue[queued] // the datagrams in quic-go's queue
	queuedBytes int
	blocked     bool          // the caller is waiting for that queue to empty
	flying      queue[uint64] // tags of the datagrams in packets
	packets     queue[packet]
	fates       []Fate

	reordering  time.Duration // how far a packet may fall behind before it is lost
	baseline    airtime.Baseline
	marks       uint64 // packets that the peer has seen marked by ECN
	lossRounds  uint64
	lossRoundAt time.Duration

	acker
	prober
}

type queued struct {
	tag  uint64
	size int // on the link, if it has a packet to itself
}

// newFlow takes the configured MTU, or zero if that is discovered.
func newFlow(limit *limiter, stalls *atomic.Int32, mtu int) *flow {
	f := &flow{epoch: time.Now(), changed: make(chan struct{}, 1), accounts: accounts{airtime: limit}, controller: Radio}
	f.stalls = stalls
	if f.mtu = (pathMTU{ceiling: maxPacket, searching: true}); mtu != 0 {
		f.mtu = pathMTU{ceiling: min(mtu-ipOverhead, maxPacket), configured: true}
	}
	return f
}

func (f *flow) now() time.Duration { return time.Since(f.epoch) }

func (f *flow) attach(conn *quic.Conn, dialled, metered bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	now := f.now()
	f.conn = conn
	if f.hook, f.hookErr = newHook(f); f.hookErr != nil {
		f.hook = nil
	} else if f.mtu.unproven = metered; f.mtu.configured && !metered {
		f.hook.limitDatagrams(f.mtu.ceiling - datagramOverhead)
	}
	f.radio = bbr.NewRadio(now, f.airtime.rate/8, max(conn.ConnectionStats().MinRTT, time.Microsecond))
	f.radio.SetEpoch(f.epoch)
	if !dialled {
		f.confirmed.Store(true)
	}
	f.startProbing(now, dialled, metered)
	f.datagrams = make(chan []byte, 256)
	f.takeDatagrams()
}

func (f *flow) signal() {
	select {
	case f.changed <- struct{}{}:
	default:
	}
}

// inCharge returns the controller that gates sending, or nil if Reno does.
func (f *flow) inCharge() bbr.Controller {
	if f.controller == Reno || f.hookErr != nil {
		return nil
	}
	if f.controller == BBR2 {
		return f.v2
	}
	return f.radio
}

// nextData is when the controller in charge lets data go.
func (f *flow) nextData(now time.Duration) time.Duration {
	if f.stalled(now) {
		return bbr.Never
	}
	return max(f.inCharge().NextSend(), now+f.airtime.wait())
}

// ready lets several datagrams queue when the controller would let them all go at
// once. quic-go then packs small ones together, and writes large ones in one system call.
func (f *flow) ready() (control, data bool, wait time.Duration) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.blocked = true
	if f.queued.len() >= maxQueued-1 || len(f.fates) >= maxTracked { // one place is kept for a probe
		return false, false, 0
	}
	if f.inCharge() == nil {
		wait = f.airtime.wait()
		return true, f.queued.len() < 2 && wait == 0 && f.mtu.suspended == 0, wait
	}
	now := f.now()
	next := f.nextData(now)
	if f.queued.len() > 0 {
		if f.controller != Radio || f.queued.len() >= maxQueued-controlRoom {
			return true, false, 0
		}
		next = max(next, f.radio.NextSendAfter(now, f.queuedBytes))
	}
	if f.blocked = false; next == bbr.Never {
		return true, false, 0
	} else if next <= now {
		return true, true, 0
	}
	return true, false, max(next-now, leastPause)
}

// dequeue notes that a datagram has left quic-go's queue, and returns its tag.
func (f *flow) dequeue() uint64 {
	d := f.queued.pop()
	if f.queuedBytes -= d.size; f.blocked && f.queued.len() <= 1 {
		f.signal()
	}
	return d.tag
}

func (f *flow) send(datagram []byte, tag uint64) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.gated && f.mtu.configured && !f.mtu.unproven && len(datagram) > basePacket-datagramOverhead {
		f.probe(f.now()) // packets reach the configured size only after the first
	}
	return f.sendLocked(datagram, tag)
}

func (f *flow) sendLocked(datagram []byte, tag uint64) error {
	if f.queued.len() >= maxQueued {
		return errors.New("the datagram queue is full")
	}
	err := f.conn.SendDatagram(datagram)
	if _, large := errors.AsType[*quic.DatagramTooLargeError](err); large {
		f.report(tag, false)
		return ErrTooLarge
	} else if err != nil {
		return explain(err)
	}
	size := len(datagram) + quicOverhead + ipOverhead
	f.queued.push(queued{tag, size})
	f.queuedBytes += size
	f.airtime.reserve(len(datagram)) // now, before another connection asks; the rest of its packet follows
	return nil
}

func (f *flow) takeFates(dst []Fate) []Fate {
	f.mu.Lock()
	defer f.mu.Unlock()
	dst = append(dst, f.fates...)
	f.fates = f.fates[:0]
	return dst
}

func (f *flow) path() Path {
	f.mu.Lock()
	defer f.mu.Unlock()
	now := f.now()
	e := f.radio.Estimate(now)
	allowed := f.allowedRate()
	rate := min(8*e.Rate, allowed)
	return Path{
		Rate: rate, Peak: min(8*e.Peak, allowed), Measured: e.Measured || rate < 8*e.Rate, MinRTT: e.MinRTT, RTT: e.RTT, Jitter: e.Jitter,
		Scatter: e.Scatter, Backlog: e.Backlog, Stalled: f.stalled(now), Silence: f.silence(now), Overdue: f.waited(now) - e.RTT,
		LossRounds: f.lossRounds,
	}
}

func (f *flow) use(controller Controller) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.controller = controller
	if controller != BBR2 || f.v2 != nil {
		return
	}
	now := f.now()
	if rtt := f.radio.Estimate(now).MinRTT; f.variant.Controller != nil {
		f.v2 = standIn{f.variant.Controller(rtt)}
	} else {
		f.v2 = bbr.NewV2(now, rtt, rand.New(rand.NewPCG(rand.Uint64(), 0)))
	}
}

func (f *flow) setAckEvery(n int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.ackEvery = n
}

func (f *flow) fault() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.hookErr != nil {
		return fmt.Errorf("fell back to Reno, so deadlines will suffer: %w", f.hookErr)
	}
	return f.mtu.fault()
}
