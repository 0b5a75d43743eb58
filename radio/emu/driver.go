package emu

import (
	"math"
	"net"
	"sync"
	"time"

	"github.com/bcdir/bcdir/radio"
)

const (
	// A driver is polled every driverPoll, and tells of the channel as it was driverLag before.
	driverPoll, driverLag = 200 * time.Millisecond, 100 * time.Millisecond
	// These are the standard deviations of its errors.
	sinrError, loadError = 2, 0.05
)

// Driver returns the link's readings as a driver would give them to one node: 100 to
// 300 ms late, SINR in whole dB with an error of 2 dB, and load in per cent with one of
// 5 points. [Link.Read] is exact.
//
// With a [MAC] it also tells the bitrate, and the retries and airtime of all endpoints on the
// node's side. That is the vehicle's, until the driver is asked about a peer that is a vehicle.
func (l *Link) Driver() radio.Radio { return &driver{link: l, poll: -1} }

type driver struct {
	link *Link

	mu               sync.Mutex
	side             Side
	poll             int64
	reading          radio.Reading
	packets, retries int64 // at that poll
	airtime          time.Duration
}

func (d *driver) Read(peer net.Addr) radio.Reading {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.side == Vehicle && d.link.isVehicle(peer) {
		stats := d.link.Stats(Roadside)
		d.side, d.packets, d.retries, d.airtime = Roadside, stats.Packets, stats.Retries, stats.Airtime
	}
	pattern, poll := d.link.pattern, int64(d.link.now()/driverPoll)
	if poll == d.poll {
		return d.reading
	}
	r := pattern.phaseAt(max(time.Duration(poll)*driverPoll-driverLag, 0)).Reading
	// Box and Muller's method gives two independent errors.
	radius := math.Sqrt(-2 * math.Log(1-pattern.draw(Vehicle, forReading, poll)))
	sin, cos := math.Sincos(2 * math.Pi * pattern.draw(Roadside, forReading, poll))
	if r.HasSINR {
		r.SINR = math.Round(r.SINR + sinrError*radius*sin)
	}
	if r.HasLoad {
		r.Load = min(max(math.Round(100*(r.Load+loadError*radius*cos))/100, 0), 1)
	}
	if pattern.profile.MAC != nil {
		stats := d.link.Stats(d.side)
		retries, packets := stats.Retries-d.retries, stats.Packets-d.packets
		if r.Bitrate, r.HasRetries = stats.Bitrate, packets > 0; r.HasRetries {
			r.Retries = float64(retries) / float64(retries+packets)
		}
		r.Airtime, r.HasAirtime = d.reading.Airtime+stats.Airtime-d.airtime, true
		d.packets, d.retries, d.airtime = stats.Packets, stats.Retries, stats.Airtime
	}
	d.poll, d.reading = poll, r
	return r
}

func (l *Link) isVehicle(address net.Addr) bool {
	udp, ok := address.(*net.UDPAddr)
	if !ok {
		return false
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	c := l.conns[udp.AddrPort()]
	return c != nil && c.side == Vehicle
}
