package agent

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/dir"
	"github.com/bcdir/bcdir/agent/internal/decide/turn"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/link"
)

// lastWords is how long a stopping node gives its last Result to leave.
const lastWords = 30 * time.Millisecond

// stopReason is what a stopping node tells its peers.
const stopReason = "stopping"

// session joins one connection to its two state machines. One goroutine, run,
// owns them; others reach them through call.
type session struct {
	peer      *peer
	conn      *link.Conn
	dialled   bool
	calls     chan func()
	ended     chan struct{} // closed once run has returned and the peer has forgotten the session
	confirmed chan struct{} // closed once the peer is known to have accepted this node
	workers   sync.WaitGroup
	lossPPM   atomic.Int32

	sender     *dir.Sender
	receiver   *dir.Receiver
	asker      *turn.Asker
	seat       *turn.Seat
	leastRTT   time.Duration      // ever, since a crowded channel can hide the true one for long
	nudge      chan struct{}      // the arbiter has news
	flights    map[uint64]*flight // by first block
	fates      []link.Fate
	buffer     []byte
	storing    int           // messages
	answeredAt time.Duration // when the latest was stored
	delivered  bool          // a message has arrived
	closing    bool
	logged     bool
	away       bool // the peer was gone when last looked at
	// symbolSize is that of the latest message, by which the link's rate is turned into Δ.
	symbolSize int

	parts struct { // under way
		sync.Mutex
		cancel map[*part]context.CancelCauseFunc
		urgent int
	}
	streamClock struct {
		sync.Mutex
		dir.Clock
	}
}

func newSession(p *peer, conn *link.Conn, dialled bool) *session {
	s := &session{
		peer: p, conn: conn, dialled: dialled, leastRTT: turn.Never, answeredAt: -lastWords, calls: make(chan func()), ended: make(chan struct{}), confirmed: make(chan struct{}),
		sender: dir.NewSender(), flights: map[uint64]*flight{}, buffer: make([]byte, 0, wire.MaxDatagram),
	}
	s.receiver, s.parts.cancel = dir.NewReceiver(s), map[*part]context.CancelCauseFunc{}
	s.asker, s.nudge = turn.NewAsker(rand.New(rand.NewPCG(rand.Uint64(), 0))), make(chan struct{}, 1)
	s.seat = turn.NewSeat(func() { notify(s.nudge) })
	return s
}

// call runs f on the session's goroutine. It returns false if that has ended.
func (s *session) call(f func()) bool {
	select {
	case s.calls <- f:
		return true
	case <-s.ended:
		return false
	}
}

// run serves the connection until it ends, and returns why it did.
func (s *session) run() error {
	a := s.peer.agent
	s.workers.Go(s.acceptStreams)
	timer := time.NewTimer(time.Hour)
	defer timer.Stop()
	stop, leaveBy := s.peer.ctx.Done(), dir.Never
	for {
		s.takeFates()
		wake, err := s.transmit()
		wake = min(wake, s.watchPresence())
		if err != nil {
			// Usually the connection has just ended, and knows better why.
			s.conn.Close(err.Error())
			return s.logEnd(s.conn.Err())
		}
		if stop == nil {
			// Senders should hear of what was stored just before the node stopped.
			if s.storing == 0 {
				leaveBy = min(leaveBy, s.answeredAt+lastWords)
			}
			if wake = min(wake, leaveBy); a.now() >= leaveBy {
				s.conn.Close(stopReason)
				return ErrClosed
			}
		}
		timer.Reset(min(wake-a.now(), time.Hour))
		select {
		case datagram, open := <-s.conn.Datagrams():
			if !open {
				<-s.conn.Done()
				return s.logEnd(s.conn.Err())
			}
			s.receive(datagram)
			for range len(s.conn.Datagrams()) {
				s.receive(<-s.conn.Datagrams())
			}
		case f := <-s.calls:
			f()
		case <-s.conn.Changed():
		case <-s.nudge:
		case <-timer.C:
		case <-stop:
			if a.ctx.Err() != nil {
				stop, leaveBy = nil, a.now()+10*lastWords
				continue
			}
			s.conn.Close("no longer trusted")
			return s.logEnd(context.Cause(s.peer.ctx))
		}
	}
}

func (s *session) logEnd(err error) error {
	if s.logged {
		s.peer.agent.log.Info().Str("peer", s.peer.name).Err(err).Msg("disconnected")
	}
	return err
}

// end frees what the session holds, after run.
func (s *session) end() {
	s.closing = true
	s.sender.Close()
	s.land(dir.Path{})
	s.receiver.Close()
	s.arbitrate((*turn.Arbiter).Leave)
	close(s.ended)
	s.workers.Wait()
}

// goneAfter is how much longer than its round trip a peer may leave every packet
// unanswered before it counts as gone. Its connection lasts until the idle timeout.
const goneAfter = 2 * time.Second

// untilGone is how much more silence makes the peer gone, or Never if it owes no answer.
func (s *session) untilGone() time.Duration {
	if path := s.conn.Path(); path.Silence > 0 {
		return goneAfter + 2*path.RTT - path.Silence
	}
	return dir.Never
}

func (s *session) gone() bool { return s.untilGone() <= 0 }

// watchPresence tells the peer when it goes or returns. It returns when to look again.
func (s *session) watchPresence() (wake time.Duration) {
	left := s.untilGone()
	if gone := left <= 0; gone != s.away {
		s.away = gone
		if s.peer.update(func() {}); !gone && s.logged {
			s.announce()
		}
	}
	if s.away {
		return dir.Never
	}
	return s.peer.agent.now() + min(left, time.Hour)
}

func (s *session) announce() {
	if connected := s.peer.agent.config.OnConnect; connected != nil {
		go connected(s.peer.name)
	}
}

func (s *session) takeFates() {
	if !s.logged && s.conn.Confirmed() {
		s.logged = true
		close(s.confirmed)
		s.arbitrate((*turn.Arbiter).Greet)
		if _, list := s.peer.agent.roster.trust(); list.Number > 0 {
			s.peer.gossip(false)
		}
		s.peer.agent.log.Info().Str("peer", s.peer.name).Stringer("address", s.conn.RemoteAddr()).Msg("connected")
		s.announce()
	}
	s.fates = s.conn.Fates(s.fates[:0])
	if len(s.fates) == 0 {
		return
	}
	for _, fate := range s.fates {
		s.sender.Fate(fate.Tag, fate.Arrived)
	}
	s.lossPPM.Store(int32(s.sender.Loss() * 1e6))
	for first, f := range s.flights {
		if f.progress != nil {
			f.arrive(s.sender.Progress(first))
		}
	}
}

func (s *session) path() dir.Path {
	p := s.conn.Path()
	interval := p.Airtime(wire.SymbolHeaderSize + s.symbolSize)
	return dir.Path{
		MinRTT: p.MinRTT, RTT: p.RTT, Jitter: p.Jitter, Backlog: p.Backlog, Measured: p.Measured, Stalled: p.Stalled,
		Interval: interval, Best: time.Duration(float64(interval) * p.Rate / p.Peak),
	}
}

// transmit sends all that is due and that the link has room for, control first.
// It returns when it should be called again at the latest.
func (s *session) transmit() (time.Duration, error) {
	for {
		now, path := s.peer.agent.now(), s.path()
		wake := min(s.sender.Expire(now, path), s.receiver.Expire(now), s.giveWay(now, &path))
		s.land(path)
		control, data, wait := s.conn.Ready()
		if !control {
			return wake, nil
		}
		var tag uint64
		var err error
		datagram, next := s.turnControl(now, &path)
		if wake = min(wake, next); datagram == nil {
			datagram, next = s.receiver.Control(now, s.buffer)
		}
		if wake = min(wake, next); datagram == nil {
			datagram, tag, next = s.sender.Control(now, path, s.buffer)
		}
		if wake = min(wake, next); datagram == nil && data {
			if datagram, tag, next, err = s.sender.Symbol(now, path, s.buffer); datagram != nil {
				s.claimLead(now, path)
			}
		} else if wait > 0 && len(s.flights) > 0 {
			next = now + wait
		}
		if datagram == nil {
			return min(wake, next), err
		}
		if err := s.conn.Send(datagram, tag); errors.Is(err, link.ErrTooLarge) {
			s.sender.Shrink(s.conn.MaxDatagram() - wire.SymbolHeaderSize)
		} else if err != nil {
			return 0, err
		}
	}
}

// receive hands a datagram to the state machine that it is for.
func (s *session) receive(datagram []byte) {
	now := s.peer.agent.now()
	var err error
	switch wire.TypeOf(datagram) {
	case wire.TypeSymbol:
		var symbol wire.Symbol
		if symbol, err = wire.ParseSymbol(datagram); err == nil {
			s.arbitrate((*turn.Arbiter).Heard)
			err = s.receiver.Symbol(now, symbol)
		}
	case wire.TypeHeader:
		err = handle(datagram, wire.ParseHeader, func(h wire.Header) {
			s.conn.AckEvery(h.AckEvery)
			s.peer.malformed.Add(uint64(s.receiver.Header(now, &h)))
		})
	case wire.TypePoll:
		err = handle(datagram, wire.ParsePoll, func(p wire.Poll) { s.receiver.Poll(now, p) })
	case wire.TypeCancel:
		err = handle(datagram, wire.ParseCancel, s.receiver.Cancel)
	case wire.TypeNack:
		err = handle(datagram, wire.ParseNack, func(n wire.Nack) { s.sender.Nack(&n) })
	case wire.TypeResult:
		err = handle(datagram, wire.ParseResult, func(res wire.Result) { s.sender.Result(now, &res) })
	case wire.TypeAsk:
		err = handle(datagram, wire.ParseAsk, func(ask wire.Ask) {
			s.arbitrate(func(a *turn.Arbiter, now time.Duration, seat *turn.Seat) { a.Ask(now, seat, ask) })
		})
	case wire.TypeTurn:
		err = handle(datagram, wire.ParseTurn, func(t wire.Turn) { s.asker.Turn(now, t) })
	default:
		err = fmt.Errorf("%w: unknown type %#x", wire.ErrMalformed, wire.TypeOf(datagram))
	}
	if err != nil {
		s.peer.dropMalformed(err)
	}
}

func handle[M any](datagram []byte, parse func([]byte) (M, error), take func(M)) error {
	message, err := parse(datagram)
	if err == nil {
		take(message)
	}
	return err
}

func (p *peer) dropMalformed(err error) {
	p.malformed.Add(1)
	p.agent.noisy.Warn().Str("peer", p.name).Err(err).Msg("dropped a packet")
}
