package agent

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
	"github.com/bcdir/bcdir/agent/internal/peers/discovery"
	"github.com/bcdir/bcdir/agent/link"
)

// CurrentRSU is a Message's To for whichever roadside unit discovery has chosen.
// The object waits for one, and starts again at the next if the vehicle moves on.
const CurrentRSU = "@rsu"

const (
	// handOver is how long transfers may go on with the unit that was left.
	handOver = time.Second
	// A unit that does not answer, or is not trusted, is left alone for a while.
	silentPause, strangerPause = 200 * time.Millisecond, 10 * time.Second
	dialPatience               = time.Second
)

var errMoved = errors.New("the vehicle moved on to another roadside unit")

// roaming is a vehicle's choice of roadside unit.
type roaming struct {
	heard   chan struct{}
	waiting atomic.Int32 // objects for CurrentRSU

	mu      sync.Mutex
	chooser discovery.Chooser
	current *stay
	fault   error // of the latest attempt to connect
	faultAt time.Duration
	changed chan struct{} // closed and replaced when current changes
}

// stay is the time spent with one roadside unit.
type stay struct {
	peer    *peer
	address netip.AddrPort
	ctx     context.Context // ends, with errMoved, soon after the stay does
	end     context.CancelCauseFunc
	// away says that the unit is neither announced nor answering. New objects then wait for the next.
	away atomic.Bool
	// unannounced says that its announcements have stopped, and that it has been probed.
	unannounced bool
}

func (r *roaming) now() (*stay, <-chan struct{}) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.current, r.changed
}

// await waits for a roadside unit.
func (r *roaming) await(ctx context.Context) (*stay, error) {
	for {
		s, changed := r.now()
		if s != nil && s.ctx.Err() == nil && !s.away.Load() {
			return s, nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

// discover announces the node if it is a roadside unit, and otherwise looks for one.
func (a *Agent) discover() {
	for ticker := time.Tick(discovery.Interval); a.ctx.Err() == nil; {
		if own, _ := a.roster.trust(); own.Role == fleet.RSU {
			a.announce(own)
			continue
		}
		a.roam()
		select {
		case <-a.roaming.heard:
		case <-ticker:
		case <-a.ctx.Done():
		}
	}
}

// announce sends one announcement, and waits until the next is due.
func (a *Agent) announce(own *fleet.Enrolment) {
	interval := discovery.Interval
	if duty := a.dutyInForce(); duty > 0 { // they may take about a tenth of the allowance
		interval = max(interval, time.Duration(float64(time.Millisecond)/duty))
	}
	group := netip.AddrPortFrom(discovery.Group.Addr().WithZone(a.config.Interface), discovery.Group.Port())
	packet := discovery.Announcement{Fleet: discovery.IDOf(own.Fleet), Interval: interval}.Append(nil)
	a.faults.set("announcing on "+a.config.Interface, a.endpoint.WriteTo(packet, net.UDPAddrFromAddrPort(group)))
	_ = pause(a.ctx, interval) // the caller sees the end of ctx
}

// listenForUnits outlasts an interface that comes late, vanishes or returns.
func (a *Agent) listenForUnits() {
	part := "listening for roadside units on " + a.config.Interface
	for {
		if own, _ := a.roster.trust(); own.Role == fleet.RSU {
			if a.faults.set(part, nil); pause(a.ctx, time.Second) != nil {
				return
			}
			continue
		}
		err := discovery.Listen(a.ctx, a.config.Interface, func() { a.faults.set(part, nil) }, a.hear)
		if a.ctx.Err() != nil {
			return
		}
		a.faults.set(part, err)
		_ = pause(a.ctx, 2*discovery.Interval)
	}
}

func (a *Agent) hear(from netip.AddrPort, packet []byte) {
	own, _ := a.roster.trust()
	if announcement, ok := discovery.Parse(packet); ok && own.Role == fleet.OBU && announcement.Fleet == discovery.IDOf(own.Fleet) {
		a.roaming.mu.Lock()
		defer a.roaming.mu.Unlock()
		a.roaming.chooser.Heard(a.now(), from, announcement)
		notify(a.roaming.heard)
	}
}

// roam connects to the best roadside unit, unless it is the one in use.
func (a *Agent) roam() {
	r := &a.roaming
	old, _ := r.now()
	var using netip.AddrPort
	var silent *session
	if old != nil {
		s, _ := old.peer.current()
		if r.review(a.now(), old, s); s != nil && !s.gone() {
			using = old.address
		} else {
			silent = s
		}
	}
	r.mu.Lock()
	best, ok := r.chooser.Best(a.now(), using, func(address netip.AddrPort) (float64, bool) {
		reading := a.read(net.UDPAddrFromAddrPort(address))
		return reading.SINR, reading.HasSINR
	})
	r.mu.Unlock()
	if !ok || best == using {
		return
	}
	p, err := a.visit(best, silent)
	if errors.Is(err, link.ErrRevived) {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	fault := err
	if errors.Is(err, link.ErrUnreachable) || errors.Is(err, link.ErrKey) && !errors.Is(err, link.ErrRejected) {
		fault = nil // anyone can forge an announcement
	}
	r.fault, r.faultAt = fault, a.now()
	if err != nil {
		wait := silentPause
		if errors.Is(err, link.ErrKey) {
			wait = strangerPause
		} else if errors.Is(err, link.ClosedError(cloneReason)) {
			wait = time.Second
		}
		r.chooser.Shun(best, a.now()+wait)
		a.noisy.Warn().Stringer("address", best).Err(err).Msg("cannot use a roadside unit")
		return
	}
	next := &stay{peer: p, address: best}
	if old != nil && old.peer == p {
		next.ctx, next.end = old.ctx, old.end
	} else {
		next.ctx, next.end = context.WithCancelCause(p.ctx)
		a.leave(old)
	}
	r.current = next
	r.signal()
}

// signal wakes the objects that wait for a unit. The caller holds mu.
func (r *roaming) signal() {
	close(r.changed)
	r.changed = make(chan struct{})
}

// review notes whether the current unit is still in range. When its announcements
// stop it is probed, since multicast may fail while the connection works.
func (r *roaming) review(now time.Duration, current *stay, s *session) {
	r.mu.Lock()
	defer r.mu.Unlock()
	announced := r.chooser.InRange(now, current.address)
	if !announced && !current.unannounced && s != nil {
		s.conn.Probe()
	}
	current.unannounced = !announced
	if away := s == nil || s.gone() || !announced && s.silent(); current.away.Swap(away) != away {
		r.signal()
	}
}

// warning says why the latest attempt to use a unit failed, while that is news.
func (r *roaming) warning(now time.Duration) []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.fault == nil || now-r.faultAt > 2*strangerPause {
		return nil
	}
	return []string{"cannot use a roadside unit: " + r.fault.Error()}
}

// visit connects to an announced address, and returns once the roadside unit
// there has accepted this node.
func (a *Agent) visit(address netip.AddrPort, silent *session) (*peer, error) {
	ctx, cancel := context.WithTimeoutCause(a.ctx, dialPatience, link.ErrUnreachable)
	defer cancel()
	conn, err := a.endpoint.Redial(ctx, net.UDPAddrFromAddrPort(address), nil, silent.connection())
	if err != nil {
		return nil, err
	}
	a.roster.mu.Lock()
	e, err := a.roster.vouch(conn.Peer())
	a.roster.mu.Unlock()
	if err != nil || e.Role != fleet.RSU {
		conn.Close("not a roadside unit")
		return nil, fmt.Errorf("%w: it is not enrolled as a roadside unit", link.ErrKey)
	}
	p, err := a.welcome(conn)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", link.ErrKey, err)
	}
	s := p.open(conn, true)
	a.spawn(func() { _ = p.serve(s) }) // the session logs its own end
	select {
	case <-s.confirmed:
		return p, nil
	case <-conn.Done():
		return nil, conn.Err()
	case <-ctx.Done():
		conn.Close("no answer")
		return nil, context.Cause(ctx)
	}
}

// leave ends a stay after a moment, or at once if its unit is silent, and with it the connection unless that is pinned.
func (a *Agent) leave(old *stay) {
	if old == nil {
		return
	}
	a.spawn(func() {
		for end := a.now() + handOver; a.now() < end; {
			if s, _ := old.peer.current(); s == nil || s.silent() || pause(old.ctx, shedInterval) != nil {
				break
			}
		}
		old.end(errMoved)
		if now, _ := a.roaming.now(); now.peer != old.peer && old.peer.guest != nil {
			if s, _ := old.peer.current(); s != nil {
				s.conn.Close("moved on")
			}
		}
	})
}
