// Package emu is a lossy radio link in software. Its endpoints are
// [net.PacketConn] values, and it runs in real time or, when it is made inside
// a [testing/synctest] bubble, in virtual time.
//
// Each direction has a drop-tail queue, a rate, a delay and its own losses.
// Loss depends on the seed, the direction and the time alone, so different
// senders meet the same pattern. A lost packet still uses its airtime.
//
// A [Profile] can instead give both directions one 802.11p channel, with retries,
// or give a direction the swinging rate of a cellular drive. [Link.AttachApart]
// gives an endpoint losses of its own, and [Conn.Multicast] lets one packet reach many.
package emu

import (
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/bcdir/bcdir/radio"
)

// Side is one end of a link.
type Side int

// The two sides.
const (
	Vehicle Side = iota
	Roadside
)

// Link joins the endpoints of one side to those of the other. It is safe for
// concurrent use.
type Link struct {
	zero    time.Time
	timer   *time.Timer
	done    chan struct{} // closed by Close
	workers sync.WaitGroup

	mu         sync.Mutex // guards what follows, and every Conn
	pattern    *Pattern
	directions [2]direction // by sending side
	channel    channel      // replaces the directions' queues on a link with a MAC
	flying     flights
	flown      uint64
	spare      []*packet
	conns      map[netip.AddrPort]*Conn
	listeners  [2][]*Conn // the open multicast sockets of each side, oldest first
	attached   uint64
	wakeAt     time.Duration // what timer is set for
	outage     bool
	closed     bool
}

var _ radio.Radio = (*Link)(nil)

// New checks p and starts a link. Time zero is the moment of the call. Close
// the link to end its goroutine.
func New(p Profile) (*Link, error) {
	pattern, err := NewPattern(p)
	if err != nil {
		return nil, err
	}
	l := &Link{
		zero:    time.Now(),
		timer:   time.NewTimer(time.Hour),
		done:    make(chan struct{}),
		pattern: pattern,
		conns:   make(map[netip.AddrPort]*Conn),
		wakeAt:  forever,
	}
	l.timer.Stop()
	l.workers.Go(l.run)
	return l, nil
}

// Attach adds an endpoint, with an address of its own, to side s. It can reach
// every endpoint of the other side. The endpoints of one side share that
// direction's queue, rate and losses. On a closed link the endpoint is closed.
func (l *Link) Attach(s Side) *Conn { return l.attach(s, 0) }

func (l *Link) attach(s Side, subnet byte) *Conn {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.add(s, subnet)
}

// add needs Link.mu.
func (l *Link) add(s Side, subnet byte) *Conn {
	l.attached++
	c := newConn(l, s, subnet, l.attached)
	if l.closed {
		c.closed = true
	} else {
		l.conns[c.addr.AddrPort()] = c
	}
	return c
}

// Read returns the current phase's reading, whatever the peer.
func (l *Link) Read(net.Addr) radio.Reading {
	return l.pattern.phaseAt(l.now()).Reading // phases never change, so no lock
}

// SetOutage starts or ends an outage on top of the profile. Packets whose
// transmission has already started still arrive.
func (l *Link) SetOutage(out bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.advance(l.now())
	l.outage = out
}

// Stats returns the totals for what side from has sent.
func (l *Link) Stats(from Side) Stats {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := l.now()
	l.advance(now)
	stats := l.directions[from].stats
	if l.pattern.profile.MAC != nil {
		l.survey(&stats, now)
	}
	return stats
}

// Close closes every endpoint and relay, discards the packets on their way,
// and waits for the link's goroutines. Stats stays valid.
func (l *Link) Close() error {
	l.mu.Lock()
	if !l.closed {
		l.advance(l.now())
		l.closed = true
		for _, c := range l.conns {
			c.detach()
		}
		for side := range l.directions {
			l.directions[side].waiting = queue{}
		}
		l.channel.waiting, l.flying, l.spare = queue{}, nil, nil
		l.timer.Stop()
		close(l.done)
	}
	l.mu.Unlock()
	l.workers.Wait()
	return nil
}

func (l *Link) now() time.Duration { return time.Since(l.zero) }

func (l *Link) run() {
	for {
		select {
		case <-l.done:
			return
		case <-l.timer.C:
		}
		l.mu.Lock()
		l.wakeAt = forever
		now := l.now()
		l.advance(now)
		l.arm(now)
		l.mu.Unlock()
	}
}
