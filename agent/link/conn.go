package link

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"time"

	"github.com/quic-go/quic-go"
)

// ErrTooLarge says that a datagram no longer fits, because the path's MTU has
// fallen. The connection goes on, and the datagram's Fate is that it was lost.
var ErrTooLarge = errors.New("the datagram is too large for the path")

// Conn is a connection to one authenticated peer. Its methods are safe for
// concurrent use, but only one goroutine should wait on Changed.
type Conn struct {
	quic  *quic.Conn
	flow  *flow
	route Route

	background *addressSet
	marked     netip.AddrPort // this connection's entry there
}

// Fate says whether the datagram that was sent with Tag reached the peer's QUIC
// stack. Fates come in the order of sending. They are good hints, not proof: a
// busy peer may drop what it acknowledged, and a late packet may be called lost.
type Fate struct {
	Tag     uint64
	Arrived bool
}

// Path is what the connection has measured.
type Path struct {
	Rate        float64 // this connection's share of the link, in bit/s
	Peak        float64 // the highest Rate of late
	Measured    bool    // Rate is recent, and was seen at a busy bottleneck or is the airtime limit
	MinRTT, RTT time.Duration
	Jitter      time.Duration // mean change between round-trip times
	Scatter     time.Duration // the variance of the time that a transfer takes, over that time
	Backlog     time.Duration // how long a packet sent now would queue
	Stalled     bool          // the peer has stopped answering
	Silence     time.Duration // for how long anything sent has gone without any answer
	Overdue     time.Duration // how much longer than a round trip an acknowledgement has been awaited; may be negative
	LossRounds  uint64        // round trips in which a packet was lost
}

// Airtime is how long a datagram of size bytes occupies the link.
func (p Path) Airtime(size int) time.Duration {
	return time.Duration(float64(8*(size+quicOverhead+ipOverhead)) / p.Rate * float64(time.Second))
}

func newConn(conn *quic.Conn, f *flow, dialled bool, route Route, background *addressSet) *Conn {
	c := &Conn{quic: conn, flow: f, route: route, background: background}
	f.attach(conn, dialled, route.Metered)
	context.AfterFunc(conn.Context(), func() {
		c.Background(false)
		f.endDatagrams()
	})
	return c
}

// Peer is who is at the other end.
func (c *Conn) Peer() Identity { return identityOf(c.quic.ConnectionState().TLS) }

// Route is what the end that dialled says of the connection.
func (c *Conn) Route() Route { return c.route }

// RemoteAddr is the peer's address.
func (c *Conn) RemoteAddr() net.Addr { return c.quic.RemoteAddr() }

// Confirmed reports whether the peer is known to have accepted this node's key.
func (c *Conn) Confirmed() bool { return c.flow.confirmed.Load() }

// Datagrams delivers the peer's datagrams, which the receiver then owns. It is
// closed after the last, when the connection has ended.
func (c *Conn) Datagrams() <-chan []byte { return c.flow.datagrams }

var oversized [2048]byte

// MaxDatagram is the size of datagram that makes the best use of a packet now.
func (c *Conn) MaxDatagram() (size int) {
	c.flow.locked(func(time.Duration) {
		if e, ok := errors.AsType[*quic.DatagramTooLargeError](c.quic.SendDatagram(oversized[:])); ok {
			size = c.flow.bestDatagram(int(e.MaxDatagramPayloadSize))
		}
	})
	return size
}

// Changed signals that Ready, Fates or Path may have a new answer.
func (c *Conn) Changed() <-chan struct{} { return c.flow.changed }

// Notify sends those signals to a channel that has room for one, in place of Changed,
// so that one goroutine can serve several connections. It is also signalled when
// datagrams have arrived, and when the connection has ended.
func (c *Conn) Notify(changed chan struct{}) {
	c.flow.locked(func(time.Duration) { c.flow.changed = changed })
}

// Ready says what may be sent now. Small control datagrams need not wait for the
// congestion controller, though it counts them. If data must wait, wait is how
// long, or zero if only Changed can end it.
func (c *Conn) Ready() (control, data bool, wait time.Duration) { return c.flow.ready() }

// Send sends a copy of a datagram, and never blocks. Call it only as Ready
// allows. The first byte must not be zero, which marks the link's own probes.
// Unless tag is zero, a Fate follows.
func (c *Conn) Send(datagram []byte, tag uint64) error {
	if len(datagram) == 0 || datagram[0] == probeType {
		return errors.New("a datagram must begin with a byte other than zero")
	}
	return c.flow.send(datagram, tag)
}

// Fates appends the fates learned since the last call to dst.
func (c *Conn) Fates(dst []Fate) []Fate { return c.flow.takeFates(dst) }

// Path returns the connection's current estimates.
func (c *Conn) Path() Path { return c.flow.path() }

// Bytes counts the connection's UDP payload in each direction.
func (c *Conn) Bytes() (sent, received uint64) {
	stats := c.quic.ConnectionStats()
	return stats.BytesSent, stats.BytesReceived
}

// Use puts a congestion controller in charge of all that is sent from now on.
// Each controller keeps its own state while another is in charge.
func (c *Conn) Use(controller Controller) { c.flow.use(controller) }

// AckEvery acknowledges only every nth large datagram, to save airtime. A gap,
// or any other packet, is still acknowledged at once. QUIC's own n is 2.
func (c *Conn) AckEvery(n int) { c.flow.setAckEvery(n) }

// Background marks the connection's packets as low priority, or stops doing so.
func (c *Conn) Background(on bool) {
	address, _ := c.RemoteAddr().(*net.UDPAddr)
	if !on || c.quic.Context().Err() != nil {
		address = nil
	}
	c.background.move(&c.marked, address)
	c.flow.locked(func(now time.Duration) {
		c.flow.background = on
		c.flow.radio.SetUrgent(now, !on)
	})
}

// Probe sends a small packet that the peer must answer, so that Path.Silence soon
// tells whether it is still there.
func (c *Conn) Probe() { c.flow.locked(c.flow.probe) }

// Crowded says that many other connections are busy on the same channel, so that for a while a late answer is no reason to probe.
func (c *Conn) Crowded() { c.flow.locked(c.flow.crowd) }

// Quiet is how long ago the peer was last heard.
func (c *Conn) Quiet() (quiet time.Duration) {
	c.flow.locked(func(now time.Duration) { quiet = now - c.flow.lastHeard })
	return quiet
}

// AnsweredWithin reports whether the peer has acknowledged a packet within the last d.
func (c *Conn) AnsweredWithin(d time.Duration) (answered bool) {
	c.flow.locked(func(now time.Duration) { answered = now-c.flow.lastAck <= d })
	return answered
}

// answers probes the peer, and waits a few round trips for its acknowledgement.
func (c *Conn) answers(ctx context.Context) bool {
	const tries = 4
	began, wait := time.Now(), min(c.Path().MinRTT/2+20*time.Millisecond, handshakeTimeout/2/tries)
	for range tries {
		c.Probe()
		select {
		case <-time.After(wait):
		case <-c.Done():
			return false
		case <-ctx.Done():
			return false
		}
		if c.AnsweredWithin(time.Since(began)) {
			return true
		}
	}
	return false
}

// Fault says what is wrong with the link, in words that follow its name, or is nil.
func (c *Conn) Fault() error { return c.flow.fault() }

// Done is closed when the connection has ended.
func (c *Conn) Done() <-chan struct{} { return c.quic.Context().Done() }

// Err says why the connection ended.
func (c *Conn) Err() error { return explain(context.Cause(c.quic.Context())) }

// Close ends the connection, and tells the peer why.
func (c *Conn) Close(reason string) { _ = c.quic.CloseWithError(0, reason) } // it has no error to give
