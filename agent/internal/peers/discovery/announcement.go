// Package discovery lets a vehicle find the roadside units in range. Each sends
// a small announcement by link-local multicast. Anyone can forge one, so it is
// only a hint of where to dial: trust comes from the handshake.
package discovery

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"net/netip"
	"strings"
	"time"
)

const (
	// Interval is the usual time between announcements.
	Interval    = 100 * time.Millisecond
	maxInterval = 5 * time.Second

	magic = "bcdir\x01"
	size  = len(magic) + len(FleetID{}) + 2
)

// Group is where announcements go: an address kept for private use (RFC 4727).
var Group = netip.MustParseAddrPort("[ff02::114]:4434")

// FleetID tells fleets apart, so that a vehicle does not dial other fleets' units.
type FleetID [8]byte

// IDOf returns the id of a fleet key.
func IDOf(fleet ed25519.PublicKey) FleetID {
	sum := sha256.Sum256(fleet)
	return FleetID(sum[:])
}

// Announcement comes from the address and port that its sender listens on.
type Announcement struct {
	Fleet    FleetID
	Interval time.Duration // until the next
}

// Append appends the packet to b.
func (a Announcement) Append(b []byte) []byte {
	b = append(append(b, magic...), a.Fleet[:]...)
	return binary.BigEndian.AppendUint16(b, uint16(min(a.Interval, maxInterval).Milliseconds()))
}

// Parse reads a packet. Bytes after those it knows are ignored.
func Parse(b []byte) (a Announcement, ok bool) {
	if len(b) < size || !strings.HasPrefix(string(b[:size]), magic) {
		return a, false
	}
	interval := time.Duration(binary.BigEndian.Uint16(b[size-2:])) * time.Millisecond
	return Announcement{FleetID(b[len(magic):]), min(max(interval, Interval), maxInterval)}, true
}
