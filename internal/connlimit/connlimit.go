// Package connlimit bounds a listener's connections without letting idle clients
// keep others out. When all places are taken, a newcomer gets that of the
// connection that has kept the server waiting for longest.
package connlimit

import (
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// grace is how long a client may keep the server waiting, and still be sure of its place.
const grace = 500 * time.Millisecond

// Listen keeps at most limit of l's connections open, and one more that waits for a place.
// Its connections are of type *Conn.
func Listen(l net.Listener, limit int) net.Listener {
	return &listener{Listener: l, places: make(chan struct{}, limit), closed: make(chan struct{}), conns: map[*Conn]struct{}{}}
}

type listener struct {
	net.Listener
	places  chan struct{}
	closed  chan struct{}
	closing sync.Once

	mu    sync.Mutex
	conns map[*Conn]struct{}
}

func (l *listener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	for {
		if len(l.places) == cap(l.places) {
			l.closeIdlest()
		}
		select {
		case l.places <- struct{}{}:
			c := &Conn{Conn: conn, listener: l}
			l.mu.Lock()
			defer l.mu.Unlock()
			l.conns[c] = struct{}{}
			return c, nil
		case <-time.After(grace / 10):
		case <-l.closed:
			conn.Close()
			return nil, net.ErrClosed
		}
	}
}

func (l *listener) closeIdlest() {
	var idlest *Conn
	longest := grace
	l.mu.Lock()
	for c := range l.conns {
		if waited := c.waited(); waited >= longest {
			idlest, longest = c, waited
		}
	}
	l.mu.Unlock()
	if idlest != nil {
		idlest.Close()
	}
}

func (l *listener) Close() error {
	l.closing.Do(func() { close(l.closed) })
	return l.Listener.Close()
}

// Conn is a connection that has a place.
type Conn struct {
	net.Conn
	listener         *listener
	reading, writing atomic.Pointer[time.Time] // since when; nil between calls
	busy             atomic.Bool
	release          sync.Once
}

// SetBusy says whether the client is waiting for the server. A Read that blocks
// meanwhile, as an HTTP server's does to notice a hang-up, is not held against it.
func (c *Conn) SetBusy(busy bool) {
	c.reading.Store(nil)
	c.busy.Store(busy)
}

func (c *Conn) waited() (longest time.Duration) {
	if since := c.reading.Load(); since != nil && !c.busy.Load() {
		longest = time.Since(*since)
	}
	if since := c.writing.Load(); since != nil {
		longest = max(longest, time.Since(*since))
	}
	return longest
}

func (c *Conn) Read(p []byte) (int, error) {
	c.reading.Store(new(time.Now()))
	defer c.reading.Store(nil)
	return c.Conn.Read(p)
}

func (c *Conn) Write(p []byte) (int, error) {
	c.writing.Store(new(time.Now()))
	defer c.writing.Store(nil)
	return c.Conn.Write(p)
}

// Close frees the connection's place.
func (c *Conn) Close() error {
	defer c.release.Do(func() {
		c.listener.mu.Lock()
		defer c.listener.mu.Unlock()
		delete(c.listener.conns, c)
		<-c.listener.places
	})
	return c.Conn.Close()
}
