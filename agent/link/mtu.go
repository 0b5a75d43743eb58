package link

import (
	"fmt"
	"time"
)

const (
	// basePacket is the UDP payload that fits IPv6's least MTU. Handshakes use it,
	// and a connection falls back to it.
	basePacket = 1280 - ipOverhead
	maxPacket  = 1500 - ipOverhead
	// datagramOverhead is quic-go's allowance for a packet's header and tag.
	datagramOverhead = 37
	// quicOverhead is what they take between two bcdir nodes, with the frame's type.
	quicOverhead = usualID + 20
	usualID      = 4 // bytes in a connection id
	// offloadRate is the rate, in bytes a second, from which packets go in batches.
	offloadRate = 5e6

	// A black hole is declared after holeRounds rounds, holeGap apart or more, in
	// each of which holeLosses large packets were lost and a smaller one arrived.
	holeRounds, holeLosses = 4, 4
	holeGap                = 150 * time.Millisecond
	// sameSize is how much packets that carry equal datagrams may differ.
	sameSize = 24
)

// blackHole tells a path that drops large packets from one that is lossy or out
// (RFC 8899, section 4.3). It needs no error from the kernel or a router.
type blackHole struct {
	size         int // the largest that was lost since one like it arrived; zero for none
	lost, rounds int
	roundAt      time.Duration
}

func (h *blackHole) loss(size int) {
	if size < largeDatagram {
		return
	}
	if h.size = max(h.size, size); size >= h.size-sameSize {
		h.lost++
	}
}

func (h *blackHole) arrival(now time.Duration, size int) {
	if size >= h.size-sameSize {
		*h = blackHole{}
	} else if h.lost >= holeLosses && (h.rounds == 0 || now-h.roundAt >= holeGap) {
		h.lost, h.roundAt = 0, now
		h.rounds++
	}
}

func (h *blackHole) found() bool { return h.rounds >= holeRounds }

// pathMTU is a connection's packet size. quic-go only ever raises it, so a path
// whose MTU fell would carry small objects and lose all large ones for good.
type pathMTU struct {
	// ceiling is the configured size, or else maxPacket if the size is discovered.
	ceiling    int
	configured bool
	// unproven says that even a configured size is only a ceiling. A metered path is seldom
	// the radio, and it is idle until the moment when it must work.
	unproven bool
	hole     blackHole
	// suspended is the size to go back to after a stall, or zero.
	suspended int
	searching bool
	// exact says that a datagram may fill its packet to the last byte, and inexact that one did not fit.
	exact, inexact bool
	filled         int // the size of such a datagram
}

// sizeAfterSend keeps packets small while the peer is not answering. quic-go fills
// probes with waiting data, so otherwise a black hole would take them too.
func (f *flow) sizeAfterSend(now time.Duration, idLength int) {
	f.mtu.exact = idLength == usualID && !f.mtu.inexact
	if size := f.hook.packetSize(); f.mtu.suspended == 0 && size > basePacket && f.stalled(now) {
		f.mtu.suspended = size
		f.hook.resize(basePacket, basePacket)
	}
}

// sizeAfterAck ends that, and falls back to the base size once a black hole is found.
func (f *flow) sizeAfterAck() {
	m := &f.mtu
	switch size := m.suspended; {
	case m.hole.found() && m.hole.size > basePacket, m.unproven && !m.searching:
		f.searchFromBase()
	case size != 0 && m.searching:
		f.hook.resize(size, m.ceiling)
	case size != 0:
		f.hook.resize(size, size)
	}
	if m.suspended = 0; m.exact {
		m.filled = f.hook.packetSize() - quicOverhead
		f.hook.limitDatagrams(m.filled)
	}
}

// sizeAfterDrop goes back to quic-go's own limit if a datagram did not fit its packet.
func (f *flow) sizeAfterDrop() {
	if f.hook != nil && f.mtu.suspended == 0 && f.gated {
		f.mtu.exact, f.mtu.inexact = false, true
		f.hook.limitDatagrams(f.hook.packetSize() - datagramOverhead)
	}
}

// bestDatagram takes the largest that quic-go would queue. Only packets that are full
// to the last byte share a system call, which matters on a fast link. On a slow one
// it matters more to leave room for an acknowledgement.
func (f *flow) bestDatagram(limit int) int {
	if f.mtu.filled == limit && f.radio.Rate() < offloadRate {
		return limit + quicOverhead - datagramOverhead
	}
	return limit
}

// searchFromBase starts to discover the path's MTU afresh.
func (f *flow) searchFromBase() {
	f.mtu.hole, f.mtu.suspended, f.mtu.searching = blackHole{}, 0, true
	f.hook.resize(basePacket, f.mtu.ceiling)
	f.hook.limitDatagrams(basePacket - datagramOverhead)
}

// fault says that even packets of the base size are lost, which no fallback mends.
func (m *pathMTU) fault() error {
	if !m.hole.found() || m.hole.size > basePacket {
		return nil
	}
	return fmt.Errorf("loses every packet of %d bytes while smaller ones arrive; give the whole path an MTU of at least 1280", m.hole.size)
}
