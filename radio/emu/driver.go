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

// Driver returns the link's readings as a driver would give them to the vehicle: 100 to
// 300 ms late, SINR in whole dB with an error of 2 dB, and load in per cent with one of
// 5 points. With a [MAC] it also tells of retries and the bitrate. [Link.Read] is exact.
func (l *Link) Driver() radio.Radio { return &driver{link: l, poll: -1} }

type driver struct {
	link *Link

	mu               sync.Mutex
	poll             int64
	reading          radio.Reading
	packets, retries int64 // at that poll
}

func (d *driver) Read(net.Addr) radio.Reading {
	d.mu.Lock()
	defer d.mu.Unlock()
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
		stats := d.link.Stats(Vehicle)
		retries, packets := stats.Retries-d.retries, stats.Packets-d.packets
		if r.Bitrate, r.HasRetries = stats.Bitrate, packets > 0; r.HasRetries {
			r.Retries = float64(retries) / float64(retries+packets)
		}
		d.packets, d.retries = stats.Packets, stats.Retries
	}
	d.poll, d.reading = poll, r
	return r
}
