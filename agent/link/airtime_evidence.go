package link

import (
	"math"
	"net"
	"slices"
	"time"

	"github.com/quic-go/quic-go/qlog"

	"github.com/bcdir/bcdir/agent/internal/decide/airtime"
)

// The methods here tell the airtime account what a connection sees of its packets.

// remote is where the connection's packets go. It needs f.mu.
func (f *flow) remote() net.Addr {
	if f.conn == nil {
		return f.firstAddress
	}
	return f.conn.RemoteAddr()
}

// allowedRate is what the duty cycle leaves, in bit/s. With no limit it is infinite.
func (f *flow) allowedRate() float64 {
	const packet = 1500
	if interval := f.airtime.interval(f.remote(), packet-ipOverhead); interval > 0 {
		return 8 * packet / interval.Seconds()
	}
	return math.Inf(1)
}

// airtimeHeard takes a packet as it is received. Any packet of a handshake counts as an answer.
func (f *flow) airtimeHeard(frames []qlog.Frame) {
	if !f.airtime.limited.Load() {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	answer := f.conn == nil || slices.ContainsFunc(frames, func(frame qlog.Frame) bool {
		_, ack := frame.Frame.(*qlog.AckFrame)
		return ack
	})
	f.airtime.with(func(a *airtime.Account, now time.Duration) { a.Heard(now, stationOf(f.remote()), answer) })
}

// airtimeAsked allows for an acknowledgement's delay, and for one loss with the probe that follows it.
func (f *flow) airtimeAsked(now time.Duration) {
	f.airtime.with(func(a *airtime.Account, at time.Duration) {
		a.Asked(at, stationOf(f.remote()), 2*f.radio.Estimate(now).RTT+3*minProbeGap)
	})
}

// airtimeTimed passes on how long a packet took, if its fate tells that.
func (f *flow) airtimeTimed(now time.Duration, p *packet) {
	trip := airtime.Trip{Bytes: p.Size - ipOverhead, Took: p.rtt, Lost: !p.acked}
	if trip.Lost {
		trip.Took = now - p.Sent
	} else if trip.Took == 0 {
		return
	}
	probe := false
	f.airtime.with(func(a *airtime.Account, at time.Duration) {
		probe = a.Timed(at, stationOf(f.remote()), trip, &f.baseline)
	})
	if probe {
		f.probe(now)
	}
}
