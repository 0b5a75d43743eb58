package contender

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/xtaci/kcp-go/v5"
)

var kcpFamily = family{
	name: "kcp", label: "kcp-go",
	knobs: []knob{
		{name: "pace", high: 1000, ofRate: true, tries: []float64{0, 0.95, 0.85, 0.75, 0.65}},
		{name: "window", low: 1, high: 4096, whole: true, tries: []float64{96, 24, 48, 192, 1024}},
		{name: "acknow", high: 1, whole: true, tries: []float64{0, 1}},
		{name: "resend", high: 16, whole: true, tries: []float64{2, 1, 0}},
		{name: "parity", high: 64, whole: true, tries: []float64{0, 2, 4, 8}},
		{name: "data", low: 1, high: 128, whole: true, tries: []float64{12, 6, 24}},
		{name: "interval", low: 10, high: 5000, whole: true, tries: []float64{10, 20}},
	},
	build: func(v []float64) Contender {
		k := kcpSettings{
			pace: v[0] * 1e6, window: int(v[1]), ackNow: v[2] == 1, resend: int(v[3]),
			parity: int(v[4]), data: int(v[5]), interval: int(v[6]),
		}
		if k.parity == 0 {
			k.data = 0
		}
		return Contender{transport: k, resident: true}
	},
}

// kcpSettings runs the real kcp-go in its fastest mode: no delay,
// no congestion control and no encryption. Objects go on its one stream, each
// after its length.
type kcpSettings struct {
	pace         float64 // bit/s at which an object is written; all at once if zero
	window       int     // packets in flight
	data, parity int     // Reed-Solomon shards
	resend       int     // later ACKs that cause a fast retransmission
	ackNow       bool
	interval     int // between flushes, in ms
}

// adoptKCPClock replaces the scheduler that kcp-go starts in real time by one
// that runs in the caller's bubble, which must be the resident one.
//
// That scheduler runs tasks up to 5 ms early, so it spins while a retransmission
// is that near, and virtual time would never move. A task that is always due,
// and sleeps, makes each turn take a millisecond.
var adoptKCPClock = sync.OnceFunc(func() {
	scheduler := kcp.NewTimedSched(1)
	var brake func()
	brake = func() {
		time.Sleep(time.Millisecond)
		scheduler.Put(brake, time.Now())
	}
	scheduler.Put(brake, time.Now())
	kcp.SystemTimedSched = scheduler
})

func (k kcpSettings) apply(session *kcp.UDPSession) {
	session.SetNoDelay(1, k.interval, k.resend, 1)
	session.SetWindowSize(k.window, 4096)
	session.SetMtu(udpPayload)
	session.SetACKNoDelay(k.ackNow)
}

func (k kcpSettings) listen(conn net.PacketConn, _ int, _ Options, deliver func([]byte)) (io.Closer, error) {
	adoptKCPClock()
	listener, err := kcp.ServeConn(nil, k.data, k.parity, conn)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	n := &node{stop: func() error {
		cancel()
		return errors.Join(listener.Close(), conn.Close())
	}}
	n.workers.Go(func() {
		for {
			session, err := listener.AcceptKCP()
			if err != nil {
				return
			}
			k.apply(session)
			n.workers.Go(func() {
				defer session.Close()
				defer context.AfterFunc(ctx, func() { _ = session.Close() })()
				readObjects(session, deliver)
			})
		}
	})
	return n, nil
}

// readObjects returns when the session is closed.
func readObjects(session *kcp.UDPSession, deliver func([]byte)) {
	for {
		var size uint32
		if binary.Read(session, binary.BigEndian, &size) != nil || size > MaxSize {
			return
		}
		object := make([]byte, size)
		if _, err := io.ReadFull(session, object); err != nil {
			return
		}
		deliver(object)
	}
}

func (k kcpSettings) dial(conn net.PacketConn, to net.Addr, sender int, _ Options) (carrier, error) {
	adoptKCPClock()
	session, err := kcp.NewConn4(uint32(sender)+1, to, nil, k.data, k.parity, true, conn)
	if err != nil {
		return nil, err
	}
	k.apply(session)
	return kcpSender{session, k, make(chan struct{}, 1)}, nil
}

type kcpSender struct {
	*kcp.UDPSession
	settings kcpSettings
	turn     chan struct{} // held while an object is written
}

// carry returns once kcp-go has taken the object, which then cannot be withdrawn.
// Pacing keeps the link's queue short, and with it the retransmission timeout.
func (s kcpSender) carry(_ context.Context, object []byte, _ Message) (Result, error) {
	s.turn <- struct{}{}
	defer func() { <-s.turn }()
	framed := append(binary.BigEndian.AppendUint32(nil, uint32(len(object))), object...)
	chunk, pause := len(framed), time.Duration(0)
	if pace := s.settings.pace; pace > 0 {
		const fecHeader = 8
		chunk = udpPayload - kcp.IKCP_OVERHEAD - fecHeader*min(s.settings.parity, 1)
		pause = time.Duration(float64(8*chunk) / pace * float64(time.Second))
	}
	for part := range slices.Chunk(framed, chunk) {
		if _, err := s.Write(part); errors.Is(err, io.ErrClosedPipe) || errors.Is(err, net.ErrClosed) {
			break
		} else if err != nil {
			return Result{Rounds: Uncounted}, err
		}
		time.Sleep(pause)
	}
	return Result{Rounds: Uncounted}, nil
}
