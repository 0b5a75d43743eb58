// Package variant lets the lab run the agent that ships with one thing changed, so that
// each gain has a control. The lab hands a Variant over with its emulated socket. No setting
// or public name reaches it, and on a real socket there is none.
package variant

import (
	"net"
	"time"
)

// Change is a set of changes.
type Change uint16

// Each of these takes one mechanism of the default scheme away, but the last.
const (
	NoSpare Change = 1 << iota
	NoEager
	NoForecast
	NoStance
	NoSparseAcks
	NoSharedAcks
	NoTailPolls
	NoInterleaving
	NoAdmission
	NoOutageProbes
	// PaperTurns lets the paper's schemes take turns too.
	PaperTurns
)

// Has reports whether the set has a change.
func (c Change) Has(change Change) bool { return c&change != 0 }

// Controller is a congestion controller. Times count from the start of its connection, and
// sizes are bytes on the link. It hears the fate of each packet in the order of sending.
type Controller interface {
	// NextSend is the earliest time for the next packet, or the longest Duration if that waits for an acknowledgement.
	NextSend() time.Duration
	Sent(at time.Duration, size int)
	// Acked has an rtt only for the newest packet in its acknowledgement.
	Acked(now, sentAt time.Duration, size int, rtt time.Duration)
	Lost(now, sentAt time.Duration, size int)
}

// Variant is how a node differs from the one that ships.
type Variant struct {
	Change
	// Controller, if not nil, makes what stands in for BBRv2 on each connection. It is told the handshake's round trip.
	Controller func(rtt time.Duration) Controller
	// Calendar, if not nil, stands in for the wall clock, which a test cannot make jump.
	Calendar func() time.Time
}

// Socket is a socket that brings a Variant.
type Socket struct {
	net.PacketConn
	Variant
}

// Of returns the Variant that a socket brings, which is usually none.
func Of(socket net.PacketConn) Variant {
	s, _ := socket.(Socket)
	return s.Variant
}
