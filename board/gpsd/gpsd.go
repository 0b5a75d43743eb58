// Package gpsd follows a vehicle's position through gpsd's JSON protocol.
package gpsd

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"sync"
	"time"
)

const (
	// maxAge is how long a fix stands. Receivers report at least once a second.
	maxAge = 3 * time.Second
	// maxSilence ends a connection that may be dead. A new one also makes gpsd
	// open its receiver again.
	maxSilence = 10 * time.Second
	retryPause = time.Second
	maxLine    = 64 << 10
	// A pause after each burst of lines keeps a flood from taking the processor.
	burst, burstPause = 20, 10 * time.Millisecond
)

// ErrNoFix says that gpsd answers, but has no recent position.
var ErrNoFix = errors.New("gpsd has no fix")

// Fix is a position in WGS 84.
type Fix struct {
	Latitude, Longitude float64 // in degrees
	Speed               float64 // over the ground, in m/s
	HasSpeed            bool
	Age                 time.Duration // since gpsd reported it, by the monotonic clock
}

// Client keeps a connection to gpsd. It is safe for concurrent use.
type Client struct {
	stop context.CancelFunc
	done chan struct{}

	mu  sync.Mutex
	fix Fix
	at  time.Time
	err error
}

// Open follows the gpsd at a TCP HOST:PORT, which may start later or restart.
func Open(address string) *Client {
	ctx, stop := context.WithCancel(context.Background())
	c := &Client{stop: stop, done: make(chan struct{}), err: ErrNoFix}
	go func() {
		defer close(c.done)
		for ctx.Err() == nil {
			c.set(Fix{}, fmt.Errorf("gpsd on %s: %w", address, c.follow(ctx, address)))
			select {
			case <-time.After(retryPause):
			case <-ctx.Done():
			}
		}
	}()
	return c
}

// Fix returns the position, or why none is known. It does not block.
func (c *Client) Fix() (Fix, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	fix := c.fix
	if c.err != nil {
		return Fix{}, c.err
	}
	if fix.Age = time.Since(c.at); fix.Age > maxAge {
		return Fix{}, ErrNoFix
	}
	return fix, nil
}

// Close ends the connection.
func (c *Client) Close() {
	c.stop()
	<-c.done
}

func (c *Client) set(fix Fix, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.fix, c.at, c.err = fix, time.Now(), err
}

// follow returns why one connection ended.
func (c *Client) follow(ctx context.Context, address string) error {
	conn, err := (&net.Dialer{Timeout: maxAge}).DialContext(ctx, "tcp", address)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	return c.read(conn)
}

func (c *Client) read(conn net.Conn) error {
	if _, err := io.WriteString(conn, `?WATCH={"enable":true,"json":true};`+"\n"); err != nil {
		return err
	}
	c.set(Fix{}, ErrNoFix)
	lines := bufio.NewScanner(conn)
	lines.Buffer(nil, maxLine)
	var device string // of the latest fix
	for n := 1; conn.SetReadDeadline(time.Now().Add(maxSilence)) == nil && lines.Scan(); n++ {
		if n%burst == 0 {
			time.Sleep(burstPause)
		}
		var r report
		if json.Unmarshal(lines.Bytes(), &r) != nil || r.Class != "TPV" {
			continue
		}
		if fix, ok := r.fix(); ok {
			device = r.Device
			c.set(fix, nil)
		} else if r.Device == device && r.Mode < mode2D { // a second receiver without a fix changes nothing
			c.set(Fix{}, ErrNoFix)
		}
	}
	if timeout, ok := errors.AsType[net.Error](lines.Err()); ok && timeout.Timeout() {
		return fmt.Errorf("%w, and has been silent for %v", ErrNoFix, maxSilence)
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return fmt.Errorf("a line is over %d KiB; check that this is the port of gpsd", maxLine>>10)
	}
	return cmp.Or(lines.Err(), errors.New("it closed the connection"))
}

const mode2D = 2

// report is the part of a time-position-velocity report that a Fix needs.
type report struct {
	Class, Device   string
	Mode            int
	Lat, Lon, Speed *float64
}

func (r *report) fix() (fix Fix, ok bool) {
	if r.Mode < mode2D || r.Lat == nil || r.Lon == nil || math.Abs(*r.Lat) > 90 || math.Abs(*r.Lon) > 180 {
		return fix, false
	}
	fix.Latitude, fix.Longitude = *r.Lat, *r.Lon
	if r.Speed != nil && *r.Speed >= 0 {
		fix.Speed, fix.HasSpeed = *r.Speed, true
	}
	return fix, true
}
