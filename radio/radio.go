// Package radio describes what a radio can tell the agent about its channel.
package radio

import (
	"net"
	"time"
)

// Reading is the state of the channel to one peer. The zero value means that
// nothing is known, which is always a valid answer.
type Reading struct {
	SINR    float64 // signal to interference and noise ratio, in dB
	HasSINR bool    // whether SINR is known
	Load    float64 // share of the time that the channel is busy, 0 to 1
	HasLoad bool    // whether Load is known

	Retries    float64 // share of the MAC's recent attempts to the peer that were retries, 0 to 1
	HasRetries bool    // whether Retries is known
	Bitrate    int64   // the PHY rate to the peer, in bit/s, or zero if unknown

	// Airtime is how long the radio has spent transmitting since any fixed moment, to all
	// stations and with all retries. It is the same for every peer.
	Airtime    time.Duration
	HasAirtime bool // whether Airtime is known
}

// Radio is a source of readings.
type Radio interface {
	// Read returns the latest reading for peer. It must not block, and must be
	// safe for concurrent use.
	Read(peer net.Addr) Reading
}
