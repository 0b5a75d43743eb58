// Package feed takes radio readings from another program, for units whose radio
// needs a vendor's SDK. That program writes lines to a Unix socket or a named pipe:
//
//	peer=192.0.2.7 sinr=18.5
//	load=0.35 airtime=12.0415
//
// A reading is good for two seconds. An empty line shows that the radio is alive.
package feed

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/bcdir/bcdir/internal/text"
	"github.com/bcdir/bcdir/radio"
)

const (
	maxLine  = 256
	maxPeers = 1024

	// A pause after each burst of lines keeps a flood from taking the processor.
	burst, burstPause = 200, 10 * time.Millisecond

	staleAfter  = 2 * time.Second
	silentAfter = 10 * time.Second
)

// ErrSilent is wrapped by the fault of a feed that has had no line for 10 s.
var ErrSilent = errors.New("no reading has come for 10 s")

// Radio holds the latest readings from one feed. It implements [radio.Radio].
type Radio struct {
	path    string
	stop    context.CancelFunc
	workers sync.WaitGroup

	mu       sync.Mutex
	sinr     map[netip.Addr]sample
	load     sample
	airtime  sample    // in nanoseconds
	heard    time.Time // the last good line, or the start
	closed   error     // why the path is not open
	bad      error     // the last bad line
	rejected time.Time // and when it came
}

type sample struct {
	value float64
	at    time.Time
}

func (s sample) fresh() (float64, bool) {
	if time.Since(s.at) > staleAfter {
		return 0, false
	}
	return s.value, true
}

// Open reads the named pipe at path, or if there is none, listens there on a
// Unix stream socket. It keeps trying until it can; see [Radio.Err].
func Open(path string) *Radio {
	ctx, stop := context.WithCancel(context.Background())
	r := &Radio{path: path, stop: stop, sinr: map[netip.Addr]sample{}, heard: time.Now()}
	r.workers.Go(func() { r.keepOpen(ctx) })
	return r
}

// Close stops reading, and removes the socket.
func (r *Radio) Close() error {
	r.stop()
	r.workers.Wait()
	return nil
}

// Read returns what is known of the channel and, unless it is nil, of peer.
func (r *Radio) Read(peer net.Addr) (reading radio.Reading) {
	r.mu.Lock()
	defer r.mu.Unlock()
	reading.Load, reading.HasLoad = r.load.fresh()
	airtime, known := r.airtime.fresh()
	reading.Airtime, reading.HasAirtime = time.Duration(airtime), known
	if udp, ok := peer.(*net.UDPAddr); ok {
		reading.SINR, reading.HasSINR = r.sinr[plain(udp.AddrPort().Addr())].fresh()
	}
	return reading
}

// Err says what is wrong with the feed now, and how to mend it.
func (r *Radio) Err() (err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case r.closed != nil:
		err = r.closed
	case time.Since(r.rejected) < silentAfter:
		err = r.bad
	case time.Since(r.heard) > silentAfter:
		err = fmt.Errorf("%w; check the program that writes them", ErrSilent)
	default:
		return nil
	}
	return fmt.Errorf("radio feed %s: %w", r.path, err)
}

// consume takes lines until source ends. The last needs no newline, unless an error cut it short.
func (r *Radio) consume(source io.Reader) {
	lines := bufio.NewReaderSize(text.NewReader(source), maxLine)
	for n, overlong := 1, false; ; n++ {
		line, err := lines.ReadSlice('\n')
		switch {
		case errors.Is(err, bufio.ErrBufferFull):
			r.reject(fmt.Errorf("the line is over %d bytes", maxLine))
		case err != nil && (!errors.Is(err, io.EOF) || len(line) == 0):
			return
		case !overlong:
			if err := r.take(string(line)); err != nil {
				r.reject(err)
			}
		}
		if overlong = err != nil; n%burst == 0 {
			time.Sleep(burstPause)
		}
	}
}

func (r *Radio) reject(why error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.bad, r.rejected = fmt.Errorf("a line was dropped: %w; write lines such as peer=192.0.2.7 sinr=18.5 load=0.35", why), time.Now()
}

func (r *Radio) take(line string) error {
	peer, reading, err := parseLine(line)
	if err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.heard = time.Now(); reading.HasLoad {
		r.load = sample{reading.Load, r.heard}
	}
	if reading.HasAirtime {
		r.airtime = sample{float64(reading.Airtime), r.heard}
	}
	if !reading.HasSINR {
		return nil
	}
	if _, known := r.sinr[peer]; !known && len(r.sinr) >= maxPeers {
		maps.DeleteFunc(r.sinr, func(_ netip.Addr, s sample) bool { return r.heard.Sub(s.at) > staleAfter })
		if len(r.sinr) >= maxPeers {
			return fmt.Errorf("%d peers have readings already", maxPeers)
		}
	}
	r.sinr[peer] = sample{reading.SINR, r.heard}
	return nil
}
