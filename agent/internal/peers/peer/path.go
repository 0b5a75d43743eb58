package peer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/cast"
	"github.com/bcdir/bcdir/agent/internal/decide/dir"
	"github.com/bcdir/bcdir/agent/internal/decide/turn"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/link"
)

// errCapped is what the far end of a metered path is told.
const errCapped link.ClosedError = "the dialling end has reached its data cap"

// Path is one connection to a peer.
type Path struct {
	peer      *Peer
	conn      *link.Conn
	route     link.Route
	run       uint64 // the peer's, or zero if it does not bond
	features  uint8  // the peer's
	dialled   bool
	dialler   *dialler      // nil unless it is configured at this end
	device    string        // the interface that it is bound to, if any
	confirmed chan struct{} // closed once the peer is known to have accepted this node
	ended     chan struct{} // closed once the peer has forgotten the path
	streams   streams

	// These belong to the peer's loop.
	bond              *Bond
	id                int // in the bond
	estimate          dir.Path
	largest           int // symbol
	turns             turns
	buffer            []byte
	welcomed, absent  bool
	heardAt, probedAt time.Duration

	published published
}

func newPath(p *Peer, conn *link.Conn, dialled bool) *Path {
	path := &Path{
		peer: p, conn: conn, route: conn.Route(), run: conn.Peer().Run, features: conn.Peer().Features, dialled: dialled, confirmed: make(chan struct{}), ended: make(chan struct{}),
		buffer: make([]byte, 0, wire.MaxDatagram), streams: streams{peer: p, conn: conn},
	}
	path.turns.init(&p.node.Channel, p.wake)
	path.turns.station.Peer = p.Name
	path.sizeUp()
	conn.Notify(p.wake)
	return path
}

// takesBulk reports whether the path may carry an object that has no deadline. The caller holds the peer's lock.
func (p *Path) takesBulk() bool { return !p.spare() && (!p.route.Metered || p.route.Bulk) }

// before prefers a free path, and then a nearer one.
func (p *Path) before(other *Path) bool {
	if p.route.Metered != other.route.Metered {
		return other.route.Metered
	}
	return p.conn.Path().MinRTT < other.conn.Path().MinRTT
}

// reaches reports whether the path runs from the node's own socket to an address.
func (p *Path) reaches(address net.Addr) bool {
	a, _ := p.conn.RemoteAddr().(*net.UDPAddr)
	b, _ := address.(*net.UDPAddr)
	return p.device == "" && a != nil && b != nil && a.Port == b.Port && a.Zone == b.Zone && a.IP.Equal(b.IP)
}

// measure notes what the link has measured, in symbols.
func (p *Path) measure(s *sender) {
	m := p.conn.Path()
	interval := m.Airtime(wire.SymbolHeaderSize + s.sizeOn(p))
	p.estimate = dir.Path{
		ID: p.id, Metered: p.route.Metered, Bulk: p.route.Bulk, MaxSymbol: p.largest, Overdue: m.Overdue,
		MinRTT: m.MinRTT, RTT: m.RTT, Jitter: m.Jitter, Scatter: m.Scatter, Backlog: m.Backlog, Measured: m.Measured, Stalled: m.Stalled,
		Interval: interval, Best: time.Duration(float64(interval) * m.Rate / m.Peak),
	}
}

// sizeUp notes the largest symbol that the path carries now.
func (p *Path) sizeUp() {
	p.largest = max(min(p.conn.MaxDatagram(), wire.MaxDatagram)-wire.SymbolHeaderSize, 1)
}

// take passes on what has arrived, or says why the path is over.
func (p *Path) take(now time.Duration) error {
	for datagrams := p.conn.Datagrams(); len(datagrams) > 0; {
		if err := p.receive(now, <-datagrams); err != nil {
			p.peer.dropMalformed(err)
		}
	}
	if err := p.conn.Err(); err != nil {
		return err
	}
	if p.bond.sender.takeFates(p.conn); p.dialled && p.route.Metered && p.peer.node.Meter.Allow() != nil {
		return errCapped
	}
	return nil
}

// receive hands a datagram to the state machine that it is for.
func (p *Path) receive(now time.Duration, datagram []byte) error {
	b := p.bond
	b.heard(now, p)
	switch wire.TypeOf(datagram) {
	case wire.TypeSymbol:
		symbol, err := wire.ParseSymbol(datagram)
		if err != nil {
			return err
		}
		b.station(p).tell(now, (*turn.Arbiter).Heard)
		return b.receiver.Symbol(now, symbol)
	case wire.TypeHeader:
		return handle(datagram, wire.ParseHeader, func(h wire.Header) {
			h.RTT = min(h.RTT, p.conn.Path().MinRTT) // on a shared channel, all the sender's samples may have waited behind its own data
			if p.conn.AckEvery(h.AckEvery); h.Group.Broadcast() && cast.InCrowd(h.Group.Member) {
				p.conn.Crowded()
			}
			b.expect(now, h.Deadline-h.Age)
			p.peer.Malformed.Add(uint64(b.receiver.Header(now, p.id, &h)))
		})
	case wire.TypePoll:
		return handle(datagram, wire.ParsePoll, func(poll wire.Poll) { b.receiver.poll(now, poll) })
	case wire.TypeCancel:
		return handle(datagram, wire.ParseCancel, b.receiver.Cancel)
	case wire.TypeNack:
		return handle(datagram, wire.ParseNack, func(n wire.Nack) { b.sender.Nack(now, &n) })
	case wire.TypeResult:
		return handle(datagram, wire.ParseResult, func(res wire.Result) { b.sender.result(now, &res) })
	case wire.TypeReport:
		return handle(datagram, wire.ParseReport, func(r wire.Report) { b.sender.report(now, &r) })
	case wire.TypeAsk:
		return handle(datagram, wire.ParseAsk, func(ask wire.Ask) {
			b.asking = p
			b.expect(now, ask.Left)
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

// transmit sends one control message, or else the symbols that the link has room for.
// Nothing is queued below it: it asks the link, and only then picks a datagram.
func (p *Path) transmit(now time.Duration) (sent bool, wake time.Duration, err error) {
	s := &p.bond.sender
	control, data, wait := p.conn.Ready()
	if !control {
		return false, dir.Never, nil
	}
	datagram, tag, wake := p.control(now)
	if datagram != nil {
		return true, now, p.write(datagram, tag)
	} else if p.spare() {
		return false, wake, nil
	}
	// Symbols that the link takes in one go need no second look at control.
	for ; data; _, data, wait = p.conn.Ready() {
		var next time.Duration
		if datagram, tag, next, err = s.Symbol(now, p.estimate, p.buffer); datagram == nil {
			wake = min(wake, next)
			break
		} else if err := p.write(datagram, tag); err != nil {
			return false, 0, err
		}
		sent = true
	}
	if sent {
		p.claimChannel(now, s.LatestDue())
	} else if !data && wait > 0 && len(s.flights) > 0 {
		wake = min(wake, now+wait)
	}
	return sent, wake, err
}

// control returns the control message that is due, or else nil and when one will be.
func (p *Path) control(now time.Duration) (datagram []byte, tag uint64, wake time.Duration) {
	b, next := p.bond, dir.Never
	datagram, wake = p.turns.control(now, &b.sender, p.estimate, p.buffer)
	if datagram == nil && (b.answering == p || b.answering == nil) {
		datagram, next = b.receiver.control(now, p.buffer)
	}
	if wake = min(wake, next); datagram == nil && !p.spare() {
		datagram, tag, next = b.sender.Control(now, p.estimate, p.buffer)
	}
	return datagram, tag, min(wake, next)
}

func (p *Path) write(datagram []byte, tag uint64) error {
	err := p.conn.Send(datagram, tag)
	if errors.Is(err, link.ErrTooLarge) {
		p.sizeUp()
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

// close ends the connection, and tells the peer the cause unless it has ended already.
func (p *Path) close(cause error) {
	reason, ours := errors.AsType[link.ClosedError](cause)
	if !ours {
		reason = link.ClosedError(cause.Error())
	}
	p.conn.Close(string(reason))
}

// end also gives up the path's turn.
func (p *Path) end(cause error) {
	if p.close(cause); p.welcomed && p.peer.node.Tasks.Err() == nil {
		p.peer.node.Log.Info().Str("peer", p.peer.Name).Err(cmp.Or(context.Cause(p.peer), p.conn.Err())).Msg("disconnected")
	}
	p.turns.tell(p.peer.node.Tasks.Now(), (*turn.Arbiter).Leave)
	close(p.ended)
}
