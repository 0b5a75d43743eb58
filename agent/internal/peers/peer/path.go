package peer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/dir"
	"github.com/bcdir/bcdir/agent/internal/decide/policy"
	"github.com/bcdir/bcdir/agent/internal/decide/turn"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/link"
)

// longestExpected bounds how long one of the peer's deadlines keeps this end's bulk out of the background.
const longestExpected = time.Second

// ErrDisconnected says that a part's path ended under it.
var ErrDisconnected = errors.New("the connection ended")

// Path is one connection to a peer, with its state machines.
type Path struct {
	peer      *Peer
	conn      *link.Conn
	dialled   bool
	confirmed chan struct{} // closed once the peer is known to have accepted this node
	ended     chan struct{} // closed once the peer has forgotten the path

	// These belong to the peer's loop.
	sender           sender
	receiver         receiver
	turns            turns
	buffer           []byte
	welcomed, absent bool
	expectedUntil    time.Duration

	streams streams
	mu      sync.Mutex
	// These count the parts under way with a deadline and without.
	urgent, bulk int
	// expected says that the peer has a deadline, whose feedback must not wait behind bulk.
	expected, background bool
}

func newPath(p *Peer, conn *link.Conn, dialled bool) *Path {
	path := &Path{
		peer: p, conn: conn, dialled: dialled, confirmed: make(chan struct{}), ended: make(chan struct{}),
		buffer: make([]byte, 0, wire.MaxDatagram), streams: streams{peer: p, conn: conn},
	}
	path.turns.init(&p.node.Channel, p.wake)
	path.sender.init(p, conn)
	path.receiver.init(p, &path.turns)
	conn.Notify(p.wake)
	conn.Background(false)
	return path
}

// Send carries a part, and returns its outcome. Ending ctx withdraws the part. The
// end of waiting stops only a stream, since symbols have their own rules for deadlines.
func (p *Path) Send(ctx, waiting context.Context, attempt *Attempt) (outcome dir.Outcome, err error) {
	p.mark(attempt, 1)
	defer p.mark(attempt, -1)
	if attempt.Scheme.Kind == policy.Stream {
		outcome, err = p.streams.send(ctx, waiting, attempt)
	} else {
		outcome, err = p.sender.send(ctx, attempt)
	}
	if errors.Is(err, ErrDisconnected) {
		select {
		case <-p.ended: // so that the next attempt finds another path
		case <-waiting.Done():
		}
	}
	return outcome, err
}

// mark counts a part in or out.
func (p *Path) mark(attempt *Attempt, change int) {
	p.classify(func() {
		if attempt.Object.Deadline > 0 {
			p.urgent += change
		} else {
			p.bulk += change
		}
	})
}

// classify makes a change, and then marks the connection as background if it has only bulk.
func (p *Path) classify(change func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change()
	if background := p.bulk > 0 && p.urgent == 0 && !p.expected; background != p.background {
		p.background = background
		p.conn.Background(background)
	}
}

// expect notes that the peer is sending for a deadline that is so far off.
func (p *Path) expect(now, left time.Duration) {
	p.expectedUntil = max(p.expectedUntil, now+min(left, longestExpected))
}

// step takes what has arrived, and sends what is due. It returns when to call it
// again at the latest, or else why the path is over.
func (p *Path) step() (wake time.Duration, err error) {
	now := p.peer.node.Tasks.Now()
	for datagrams := p.conn.Datagrams(); len(datagrams) > 0; {
		if err := p.receive(now, <-datagrams); err != nil {
			p.peer.dropMalformed(err)
		}
	}
	if err := p.conn.Err(); err != nil {
		return 0, err
	}
	p.classify(func() { p.expected = now < p.expectedUntil })
	p.sender.takeFates()
	wake, err = p.transmit()
	return min(wake, p.watchPresence(now)), err
}

// receive hands a datagram to the state machine that it is for.
func (p *Path) receive(now time.Duration, datagram []byte) error {
	switch wire.TypeOf(datagram) {
	case wire.TypeSymbol:
		symbol, err := wire.ParseSymbol(datagram)
		if err != nil {
			return err
		}
		p.turns.tell(now, (*turn.Arbiter).Heard)
		return p.receiver.Symbol(now, symbol)
	case wire.TypeHeader:
		return handle(datagram, wire.ParseHeader, func(h wire.Header) {
			h.RTT = min(h.RTT, p.conn.Path().MinRTT) // on a shared channel, all the sender's samples may have waited behind its own data
			p.conn.AckEvery(h.AckEvery)
			p.expect(now, h.Deadline-h.Age)
			p.peer.Malformed.Add(uint64(p.receiver.Header(now, &h)))
		})
	case wire.TypePoll:
		return handle(datagram, wire.ParsePoll, func(poll wire.Poll) { p.receiver.Poll(now, poll) })
	case wire.TypeCancel:
		return handle(datagram, wire.ParseCancel, p.receiver.Cancel)
	case wire.TypeNack:
		return handle(datagram, wire.ParseNack, func(n wire.Nack) { p.sender.Nack(&n) })
	case wire.TypeResult:
		return handle(datagram, wire.ParseResult, func(res wire.Result) { p.sender.Result(now, &res) })
	case wire.TypeAsk:
		return handle(datagram, wire.ParseAsk, func(ask wire.Ask) {
			p.expect(now, ask.Left)
			p.turns.tell(now, func(a *turn.Arbiter, now time.Duration, s *turn.Station) { a.Ask(now, s, ask) })
		})
	case wire.TypeTurn:
		return handle(datagram, wire.ParseTurn, func(t wire.Turn) { p.turns.asker.Turn(now, t) })
	}
	return fmt.Errorf("%w: unknown type %#x", wire.ErrMalformed, wire.TypeOf(datagram))
}

func handle[M any](datagram []byte, parse func([]byte) (M, error), take func(M)) error {
	message, err := parse(datagram)
	if err == nil {
		take(message)
	}
	return err
}

// transmit sends all that is due and that the link has room for, control first.
// Nothing is queued below it: it asks the link, and only then picks a datagram.
func (p *Path) transmit() (wake time.Duration, err error) {
	for {
		now, estimate := p.peer.node.Tasks.Now(), p.sender.estimate()
		wake = min(p.turns.restrict(now, &p.sender, &estimate), p.receiver.expire(now))
		wake = min(wake, p.sender.expire(now, estimate))
		control, data, wait := p.conn.Ready()
		if !control {
			return wake, nil
		}
		var tag uint64
		datagram, next := p.turns.control(now, &p.sender, estimate, p.buffer)
		if wake = min(wake, next); datagram == nil {
			datagram, next = p.receiver.Control(now, p.buffer)
		}
		if wake = min(wake, next); datagram == nil {
			datagram, tag, next = p.sender.Control(now, estimate, p.buffer)
		}
		if wake = min(wake, next); datagram != nil {
			if err := p.write(datagram, tag); err != nil {
				return 0, err
			}
			continue
		}
		// Symbols that the link takes in one go need no second look at control.
		symbols := 0
		for ; data; _, data, wait = p.conn.Ready() {
			if datagram, tag, next, err = p.sender.Symbol(now, estimate, p.buffer); datagram == nil {
				break
			} else if err := p.write(datagram, tag); err != nil {
				return 0, err
			}
			symbols++
		}
		if symbols > 0 && err == nil {
			p.turns.sent(now, p.sender.LatestDue(), estimate)
			continue
		}
		if !data && wait > 0 && len(p.sender.flights) > 0 {
			next = now + wait
		}
		p.sender.publish(estimate, p.turns.shared())
		return min(wake, next), err
	}
}

func (p *Path) write(datagram []byte, tag uint64) error {
	err := p.conn.Send(datagram, tag)
	if errors.Is(err, link.ErrTooLarge) {
		p.sender.Shrink(p.sender.largestSymbol())
		return nil
	}
	return err
}

// Conn is nil if the path is.
func (p *Path) Conn() *link.Conn {
	if p == nil {
		return nil
	}
	return p.conn
}

// Confirmed is closed once the peer is known to have accepted this node.
func (p *Path) Confirmed() <-chan struct{} { return p.confirmed }

// Capacity is what the path could carry when its loop last ran.
func (p *Path) Capacity() Capacity { return p.sender.capacity() }

// close ends the connection, and tells the peer the cause unless it has ended already.
func (p *Path) close(cause error) {
	reason, ours := errors.AsType[link.ClosedError](cause)
	if !ours {
		reason = link.ClosedError(cause.Error())
	}
	p.conn.Close(string(reason))
}

// end also frees what the path holds.
func (p *Path) end(cause error) {
	if p.close(cause); p.welcomed && p.peer.node.Tasks.Err() == nil {
		p.peer.node.Log.Info().Str("peer", p.peer.Name).Err(cmp.Or(context.Cause(p.peer), p.conn.Err())).Msg("disconnected")
	}
	p.sender.close()
	p.receiver.Close()
	p.turns.tell(p.peer.node.Tasks.Now(), (*turn.Arbiter).Leave)
	close(p.ended)
}
