// Package ocb runs a Linux 802.11p interface through nl80211. It joins a channel
// outside the context of a BSS (OCB), keeps it joined, and reads each peer's SINR,
// the channel's load and the radio's transmit time.
package ocb

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/bcdir/bcdir/radio"
)

const (
	// pollEvery is the period of ETSI TS 102 687's control loop.
	pollEvery = 200 * time.Millisecond
	// The interface is looked at every findEvery, and the rules every rulesEvery.
	findEvery  = time.Second
	rulesEvery = 10 * time.Second
	// staleAfter ends a reading. The kernel itself keeps a silent peer for 240 s.
	staleAfter = 2 * time.Second
	// stuckAfter is how long a call into the driver may take.
	stuckAfter = 10 * time.Second
	// maxStations is how many the kernel keeps for an OCB interface.
	maxStations = 128
)

// ErrAbsent is wrapped by the faults that resetting the radio might mend: its
// interface is missing, or its driver fails or does not answer.
var ErrAbsent = errors.New("the radio does not answer")

// Radio keeps one interface on its channel. It implements [radio.Radio].
type Radio struct {
	config Config
	latest atomic.Pointer[snapshot]
	stop   context.CancelFunc
	done   chan struct{}
}

// snapshot is the result of one poll. It is never changed.
type snapshot struct {
	at      time.Time
	err     error
	crowded bool // the kernel has no room for another station
	channel radio.Reading
	peers   map[netip.Addr]sample
}

type sample struct {
	reading radio.Reading
	heard   time.Time
}

// Open starts to look after the interface, which may come late, vanish and
// return. It fails only if c is invalid. See [Radio.Err] for other faults.
func Open(c Config) (*Radio, error) { return open(c, dial) }

func open(c Config, dial func() (kernel, error)) (*Radio, error) {
	if err := c.Check(); err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	r := &Radio{config: c, stop: stop, done: make(chan struct{})}
	r.latest.Store(&snapshot{at: time.Now()})
	go func() {
		defer close(r.done)
		p := poller{config: c, dial: dial}
		defer p.reset()
		for ctx.Err() == nil {
			s, pause := p.poll(), pollEvery
			if s.at = time.Now(); s.err != nil {
				pause = findEvery
			}
			r.latest.Store(&s)
			select {
			case <-time.After(pause):
			case <-ctx.Done():
			}
		}
	}()
	return r, nil
}

// Read returns what is known of the channel and, unless it is nil, of peer.
func (r *Radio) Read(peer net.Addr) radio.Reading {
	s := r.latest.Load()
	if time.Since(s.at) > staleAfter {
		return radio.Reading{}
	}
	reading := s.channel
	if udp, ok := peer.(*net.UDPAddr); ok {
		if known, ok := s.peers[udp.AddrPort().Addr().Unmap().WithZone("")]; ok && time.Since(known.heard) <= staleAfter {
			reading = known.reading
			reading.Load, reading.HasLoad = s.channel.Load, s.channel.HasLoad
			reading.Airtime, reading.HasAirtime = s.channel.Airtime, s.channel.HasAirtime
		}
	}
	return reading
}

// Err says what is wrong with the radio now, and how to mend it.
func (r *Radio) Err() error {
	s := r.latest.Load()
	if time.Since(s.at) > stuckAfter {
		return r.config.fault(fmt.Errorf("%w: its driver is stuck; see dmesg", ErrAbsent))
	}
	if s.crowded {
		return r.config.fault(fmt.Errorf("the kernel's table of %d stations is full, so a newcomer has no readings and no rate control "+
			"until another has been silent for 4 minutes; if that lasts, spread the units over more channels", maxStations))
	}
	return r.config.fault(s.err)
}

// Close stops polling, and leaves the interface on its channel. It does not wait
// long for a driver that is stuck.
func (r *Radio) Close() error {
	r.stop()
	select {
	case <-r.done:
	case <-time.After(time.Second):
	}
	return nil
}
