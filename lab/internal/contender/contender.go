// Package contender puts everything that the lab compares behind one interface:
// the agent's schemes, re-implementations of FlEC and Hairpin, kcp-go, SRT and RIST.
//
// Nothing that a contender says of itself decides an outcome. The lab makes each
// object, checks every byte at the receiver, and reads its own clock.
package contender

import (
	"context"
	"fmt"
	"io"
	"net"
	"strings"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/lab/internal/virtual"
	"github.com/bcdir/bcdir/radio"
)

// Contender is one way to carry objects, with its settings. It holds no state,
// so one value serves any number of runs.
type Contender struct {
	// Name, given to Parse, makes the same Contender.
	Name string
	// Label is for a reader: it leaves out a rival's settings and marks a re-implementation.
	Label string
	// UsesDeadline says that what it sends depends on the deadline, even if it delivers late.
	UsesDeadline bool
	// Drops says that it can give up an object, at its deadline or when told to.
	Drops bool

	transport
	program  program // replaces transport, in real time
	resident bool
	family   *family
	settings []float64
}

// IsAgent reports whether c is one of the agent's schemes, and so has a state, unlike a rival.
func (c Contender) IsAgent() bool { return c.family == nil }

// transport is what differs between contenders. Both calls take over conn.
type transport interface {
	listen(conn net.PacketConn, senders int, o Options, deliver func(object []byte)) (io.Closer, error)
	dial(conn net.PacketConn, to net.Addr, sender int, o Options) (carrier, error)
}

type carrier interface {
	carry(ctx context.Context, object []byte, m Message) (Result, error)
	io.Closer
}

// Options are one node's surroundings. The zero value serves.
type Options struct {
	Radio    radio.Radio // readings for the agent's policy
	Rate     int64       // bit/s at which a QUIC connection starts; the agent's default if zero
	Seed     uint64      // for the agent's random draws
	StateDir string      // where the agent loads and saves what it learns
	Policy   []byte      // what a sending agent starts from, as Sender.Policy gave it
	Inbox    string      // where the agent stores what arrives; in memory if empty
	// Second, if set, is the receiver's address on a second path, which may be Metered. Rivals have one path.
	Second  net.Addr
	Metered bool
}

// Message is an object to hand over. The lab makes up its content.
type Message struct {
	Seq         int // names it among its sender's messages
	Size        int // from MinSize to MaxSize, or to MaxBulk
	Deadline    time.Duration
	DeliverLate bool
}

// Arrival says that the receiver holds a whole object.
type Arrival struct {
	Sender, Seq int
	At          time.Time
	// Corrupt says that the bytes are not those sent, so that Sender and Seq mean nothing.
	Corrupt bool
}

// Parse reads one of the agent's schemes, with any changes, or a rival: flec, hairpin, kcp, srt or rist,
// with any settings after a colon, as in "kcp:parity=3,window=64".
func Parse(text string) (Contender, error) {
	name, settings, _ := strings.Cut(text, ":")
	for _, f := range families {
		if f.name == name {
			return f.parse(settings)
		}
	}
	scheme, changes, err := splitChanges(text)
	if err != nil {
		return Contender{}, err
	}
	scheme, authors := underAuthors(scheme)
	if err := agent.CheckScheme(scheme); err != nil {
		return Contender{}, fmt.Errorf("%w (the lab also has flec, hairpin, kcp, srt and rist, and the controller authors)", err)
	}
	kind, _, _ := strings.Cut(scheme, "/")
	return Contender{Name: text, Label: text, UsesDeadline: kind != "stream", Drops: true, transport: shipping{scheme, changes, authors}}, nil
}

// Simulate calls f in a bubble of virtual time in which c can run. Make the
// link inside f, and close everything before it returns. Calls may run side by
// side, but those for kcp-go take turns. If c is RealTime, there is no bubble.
func (c Contender) Simulate(f func()) {
	switch {
	case c.RealTime():
		f()
	case c.resident:
		virtual.RunResident(f)
	default:
		virtual.Run(f)
	}
}

// Listen starts a receiver on conn, for senders numbered from 0 to senders − 1,
// which may come and go. It calls arrived, perhaps from several goroutines at
// once and perhaps twice for an object, until Close returns. Close closes conn.
func (c Contender) Listen(conn net.PacketConn, senders int, o Options, arrived func(Arrival)) (io.Closer, error) {
	return c.listen(conn, senders, o, func(object []byte) { arrived(verify(object)) })
}

// Dial starts a sender on conn. It returns at once, and keeps trying to reach
// the receiver at to. Each sender needs a number and an address of its own.
func (c Contender) Dial(conn net.PacketConn, to net.Addr, sender int, o Options) (*Sender, error) {
	carrier, err := c.dial(conn, to, sender, o)
	if err != nil {
		return nil, err
	}
	if c.IsAgent() {
		return &Sender{sender, carrier, MaxBulk}, nil
	}
	return &Sender{sender, carrier, MaxSize}, nil
}

// Sender is the sending end of a contender. It is safe for concurrent use.
type Sender struct {
	number  int
	carrier carrier
	maxSize int
}

// Uncounted is the rounds of a contender that does not tell them.
const Uncounted = -1

// Result is what a sender says of a message. Only an Arrival says that the object arrived.
type Result struct {
	Rounds int   // round trips in which it repaired loss
	Sent   int64 // bytes of symbols and control messages, if it is the agent
	Shed   bool  // it left the message out, so that more others could be on time
	Busy   bool  // it refused the message, because too many were waiting
}

// Send hands over a message, and returns when the sender has done with it, ctx
// ends or the sender is closed. An error is a fault in the set-up: a message
// that is late, dropped, shed, refused or withdrawn is not one.
func (s *Sender) Send(ctx context.Context, m Message) (Result, error) {
	if m.Size < MinSize || m.Size > s.maxSize {
		return Result{}, fmt.Errorf("an object of %d bytes: the lab sends %d to %d", m.Size, MinSize, s.maxSize)
	}
	return s.carrier.carry(ctx, content(s.number, m.Seq, m.Size), m)
}

// Policy returns what the agent has learned. A rival has nothing to return.
func (s *Sender) Policy() ([]byte, error) {
	if a, ok := s.carrier.(agentSender); ok {
		return a.ExportPolicy()
	}
	return nil, nil
}

// Close stops the sender, and closes its conn.
func (s *Sender) Close() error { return s.carrier.Close() }
