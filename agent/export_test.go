package agent

import "net/netip"

// Hear gives the node a packet as if it had come by multicast.
func (a *Agent) Hear(from netip.AddrPort, packet []byte) { a.sender.Roamer.Hear(from, packet) }
