package paper

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"time"

	"github.com/bcdir/bcdir/lab/internal/contender"
	"github.com/bcdir/bcdir/lab/internal/model"
	"github.com/bcdir/bcdir/radio/emu"
)

// The authors' set-up.
const (
	linkRate   = 10e6
	linkQueue  = 1000 // netem's
	smallSize  = 128 << 10
	largeSize  = 1 << 20
	timeLimit  = 5 * time.Second
	lossInFade = 0.99 // of the packets that meet the bad state
)

// transfer is one object on a new connection between two new nodes.
type transfer struct {
	vehicle
	number   int // with the vehicle's seed, it chooses the losses
	scheme   string
	size     int
	deadline time.Duration
	policy   []byte // what the sending agent starts from, or nil
	learns   bool   // the outcome is to have the policy afterwards
}

// outcome is what became of a transfer. The handshake is no part of it.
type outcome struct {
	arrived  bool // within the time limit
	delay    time.Duration
	overhead float64 // all UDP payload, both ways, over the size, minus one
	sent     int64   // as the sending agent counts it
	rounds   int
	policy   []byte
}

func (o outcome) within(deadline time.Duration) bool { return o.arrived && o.delay <= deadline }

// run must be called outside virtual time.
func (t transfer) run() (o outcome, err error) {
	c, err := contender.Parse(t.scheme)
	if err != nil {
		return o, err
	}
	if c.Simulate(func() { err = t.carry(c, &o) }); err != nil {
		return o, fmt.Errorf("%s, at α %.3f and β %.3f: %w", t.scheme, t.Alpha, t.Beta, err)
	}
	return o, nil
}

func (t transfer) carry(c contender.Contender, o *outcome) error {
	link, err := emu.New(emu.Profile{RTT: t.rtt, Phases: []emu.Phase{{Rate: linkRate}}, Queue: linkQueue})
	if err != nil {
		return err
	}
	defer link.Close()
	arrivals := make(chan contender.Arrival, 1)
	roadside, seed := link.Attach(emu.Roadside), t.seed+uint64(t.number)
	receiver, err := c.Listen(roadside, 1, contender.Options{Seed: seed}, func(a contender.Arrival) {
		select {
		case arrivals <- a:
		default:
		}
	})
	if err != nil {
		return err
	}
	defer receiver.Close()
	forward := &lossySocket{PacketConn: link.Attach(emu.Vehicle)}
	sender, err := c.Dial(forward, roadside.LocalAddr(), 0, contender.Options{Seed: seed, Policy: t.policy})
	if err != nil {
		return err
	}
	defer sender.Close()

	time.Sleep(4 * t.rtt) // for the handshake, which loses nothing
	forward.begin(t.Channel, rand.New(rand.NewPCG(t.seed, uint64(t.number))))
	start, replies := time.Now(), link.Stats(emu.Roadside).Bytes
	ctx, cancel := context.WithTimeout(context.Background(), timeLimit)
	defer cancel()
	result, err := sender.Send(ctx, contender.Message{Seq: t.number, Size: t.size, Deadline: t.deadline, DeliverLate: true})
	if err != nil {
		return err
	}
	o.sent, o.rounds = result.Sent, result.Rounds
	o.overhead = float64(forward.written()+link.Stats(emu.Roadside).Bytes-replies)/float64(t.size) - 1
	select {
	case a := <-arrivals:
		if o.arrived, o.delay = true, a.At.Sub(start); a.Corrupt {
			return errors.New("the object arrived corrupt")
		}
	case <-ctx.Done():
	}
	if t.learns {
		o.policy, err = sender.Policy()
	}
	return err
}

// lossySocket loses what is written to it as netem does: the chain steps once a
// packet, and a lost packet takes no time on the link.
type lossySocket struct {
	net.PacketConn

	mu     sync.Mutex
	chain  model.Channel
	random *rand.Rand // nil until the losses begin
	bad    bool
	bytes  int64
}

func (s *lossySocket) begin(chain model.Channel, random *rand.Rand) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.chain, s.random, s.bad = chain, random, random.Float64() < chain.Loss()
}

// written counts the bytes since the losses began, lost or not.
func (s *lossySocket) written() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.bytes
}

func (s *lossySocket) WriteTo(b []byte, to net.Addr) (int, error) {
	if s.loses(len(b)) {
		return len(b), nil
	}
	return s.PacketConn.WriteTo(b, to)
}

func (s *lossySocket) loses(size int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.random == nil {
		return false
	}
	s.bytes += int64(size)
	lost := s.random.Float64() < lossInFade && s.bad
	s.bad = s.chain.Next(s.bad, s.random)
	return lost
}
