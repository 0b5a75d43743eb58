// Package link connects two nodes over QUIC. Both prove an Ed25519 key, and
// then exchange datagrams and streams under a congestion controller that
// tolerates radio loss.
//
// A sender pulls rather than pushes: it asks Ready, and only then decides what
// the next datagram is. So nothing waits in a queue where it cannot be taken
// back, and control never waits behind data. QUIC's own acknowledgements tell
// the sender each datagram's Fate, at no cost in airtime.
package link
