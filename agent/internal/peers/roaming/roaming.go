// Package roaming announces a roadside unit, and keeps a vehicle associated with the best one in range.
package roaming

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent/internal/edges/duty"
	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
	"github.com/bcdir/bcdir/agent/internal/peers/discovery"
	"github.com/bcdir/bcdir/agent/internal/peers/peer"
	"github.com/bcdir/bcdir/agent/internal/peers/roster"
	"github.com/bcdir/bcdir/agent/link"
)

const (
	// handOver is how long objects may go on to the unit that was left, while it answers.
	handOver = time.Second
	// A unit that does not answer, or is not trusted, is left alone for a while.
	silentPause, strangerPause = 200 * time.Millisecond, 10 * time.Second
	dialPatience               = time.Second
)

// unusable is the subject of the warning about a unit that refuses this node.
const unusable = "cannot use a roadside unit"

var errMoved = errors.New("the vehicle moved on to another roadside unit")

// Association is the time that a vehicle spends with one roadside unit.
type Association struct {
	// Context ends soon after the association does.
	context.Context
	RSU  *roster.Member
	end  context.CancelCauseFunc
	path *peer.Path // the one that discovery made
}

// Roamer is a node's part in discovery on one interface.
type Roamer struct {
	node   *peer.Node
	roster *roster.Roster
	device string
	heard  chan struct{}

	// These belong to the goroutine that roams.
	last      *Association
	address   netip.AddrPort // of its unit
	announced bool           // that unit's announcements are coming
	refused   *peer.Path     // the latest on which a unit turned this node away
	faultAt   time.Duration

	mu      sync.Mutex
	chooser discovery.Chooser
	current *Association  // last, or nil while its unit is out of range
	changed chan struct{} // closed and replaced when current changes
}

// Start announces the node on an interface while it is a roadside unit, and otherwise looks for one.
// Unless it is to listen there, the caller gives it what it hears.
func Start(node *peer.Node, members *roster.Roster, device string, listen bool, airtime *duty.Cycle) *Roamer {
	r := &Roamer{node: node, roster: members, device: device, heard: make(chan struct{}, 1), changed: make(chan struct{})}
	if listen {
		node.Tasks.Go(r.listen)
	}
	node.Tasks.Go(func() {
		for ticker := time.Tick(discovery.Interval); node.Tasks.Err() == nil; {
			if own, _ := members.Fleet(); own.Role == fleet.RSU {
				r.announce(own, airtime.InForce())
				continue
			}
			r.roam()
			select {
			case <-r.heard:
			case <-ticker:
			case <-node.Tasks.Done():
			}
		}
	})
	return r
}

// announce sends one announcement, and waits until the next is due.
func (r *Roamer) announce(own *fleet.Enrolment, duty float64) {
	interval := discovery.Interval
	if duty > 0 { // announcements may take about a tenth of the allowance
		interval = max(interval, time.Duration(float64(time.Millisecond)/duty))
	}
	group := netip.AddrPortFrom(discovery.Group.Addr().WithZone(r.device), discovery.Group.Port())
	packet := discovery.Announcement{Fleet: discovery.IDOf(own.Fleet), Interval: interval}.Append(nil)
	r.node.Log.Set("announcing on "+r.device, r.node.Endpoint.WriteTo(packet, net.UDPAddrFromAddrPort(group)))
	_ = task.Pause(r.node.Tasks, interval) // the caller sees the node stop
}

// listen outlasts an interface that comes late, vanishes or returns.
func (r *Roamer) listen() {
	tasks, subject := r.node.Tasks, "listening for roadside units on "+r.device
	for tasks.Err() == nil {
		var err error
		pause := time.Second
		if own, _ := r.roster.Fleet(); own.Role == fleet.OBU {
			err, pause = discovery.Listen(tasks, r.device, func() { r.node.Log.Set(subject, nil) }, r.Hear), 2*discovery.Interval
		}
		if tasks.Err() == nil {
			r.node.Log.Set(subject, err)
		}
		_ = task.Pause(tasks, pause) // the loop's condition sees the node stop
	}
}

// Hear takes a packet that came by multicast.
func (r *Roamer) Hear(from netip.AddrPort, packet []byte) {
	if r.node.Overheard.Hear(r.node.Tasks.Now(), packet) {
		return
	}
	own, _ := r.roster.Fleet()
	if announcement, ok := discovery.Parse(packet); ok && own.Role == fleet.OBU && announcement.Fleet == discovery.IDOf(own.Fleet) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.chooser.Heard(r.node.Tasks.Now(), from, announcement)
		task.Notify(r.heard)
	}
}

// roam notes whether the last unit is still in range, and moves to a better one.
func (r *Roamer) roam() {
	now := r.node.Tasks.Now()
	if now-r.faultAt > 2*strangerPause {
		r.node.Log.Set(unusable, nil)
	}
	var path *peer.Path
	var using netip.AddrPort
	if r.last != nil {
		if path = r.last.path; path.Conn().Err() != nil {
			// A unit that is full says so only after the handshake, when this node has already taken it for its own.
			if err := path.Conn().Err(); errors.Is(err, link.ErrRejected) && path != r.refused {
				r.refused = path
				r.giveUp(r.address, err)
			}
			path = nil
		} else if !path.Gone() {
			using = r.address
		}
	}
	r.mu.Lock()
	announced := r.chooser.InRange(now, r.address)
	best, found := r.chooser.Best(now, using, func(address netip.AddrPort) (float64, bool) {
		reading := r.node.Read(net.UDPAddrFromAddrPort(address))
		return reading.SINR, reading.HasSINR
	})
	r.mu.Unlock()
	if r.announced && !announced && path != nil {
		path.Conn().Probe() // multicast may fail while the connection works
	}
	// A unit that has gone out of range is still the best there is, while another path reaches it.
	if r.announced = announced; using.IsValid() && announced || r.last != nil && !r.last.RSU.Silent() {
		r.set(r.last)
	} else {
		r.set(nil)
	}
	if !found || best == using {
		return
	} else if using.IsValid() {
		path = nil
	}
	rsu, path, err := r.visit(best, path)
	switch {
	case err == nil:
		r.node.Log.Set(unusable, nil)
		r.associate(rsu, path, best)
	case !errors.Is(err, link.ErrNeedless) && r.node.Tasks.Err() == nil:
		r.giveUp(best, err)
	}
}

// visit connects to an announced address, beside a path that has gone or nil. It
// returns once the roadside unit there has accepted this node.
func (r *Roamer) visit(address netip.AddrPort, gone *peer.Path) (*roster.Member, *peer.Path, error) {
	ctx, cancel := context.WithTimeoutCause(r.node.Tasks, dialPatience, link.ErrUnreachable)
	defer cancel()
	conn, err := r.node.Endpoint.DialWith(ctx, link.Dialling{Address: net.UDPAddrFromAddrPort(address), Route: link.Route{Number: peer.Discovered}, Old: gone.Conn()})
	if err != nil {
		return nil, nil, err
	}
	rsu, err := r.roster.Welcome(conn, true)
	if err != nil {
		return nil, nil, fmt.Errorf("%w: %w", link.ErrKey, err)
	}
	path := rsu.Add(conn, true)
	select {
	case <-path.Confirmed():
		return rsu, path, nil
	case <-conn.Done():
		return nil, nil, conn.Err()
	case <-ctx.Done():
		conn.Close("no answer")
		return nil, nil, context.Cause(ctx)
	}
}

// giveUp leaves a unit alone for a while.
func (r *Roamer) giveUp(address netip.AddrPort, cause error) {
	// Anyone can forge an announcement, so an address that is silent or a stranger's is no fault of this node's.
	if !errors.Is(cause, link.ErrUnreachable) && (!errors.Is(cause, link.ErrKey) || errors.Is(cause, link.ErrRejected)) {
		r.faultAt = r.node.Tasks.Now()
		r.node.Log.Set(unusable, cause)
	}
	pause := silentPause
	if errors.Is(cause, link.ErrKey) {
		pause = strangerPause
	} else if errors.Is(cause, peer.ErrCloned) {
		pause = time.Second
	}
	r.node.Log.Noisy.Warn().Stringer("address", address).Err(cause).Msg(unusable)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.chooser.Shun(address, r.node.Tasks.Now()+pause)
}

func (r *Roamer) associate(rsu *roster.Member, path *peer.Path, address netip.AddrPort) {
	if old := r.last; old == nil || old.RSU != rsu {
		r.last = &Association{RSU: rsu}
		if r.last.Context, r.last.end = context.WithCancelCause(rsu); old != nil {
			defer r.node.Tasks.Go(func() { r.leave(old) })
		}
	}
	r.last.path, r.address, r.announced = path, address, true
	r.set(r.last)
}

// leave ends an association after a moment, or at once if its unit is silent, and
// with it the path unless the unit is pinned.
func (r *Roamer) leave(old *Association) {
	for end := r.node.Tasks.Now() + handOver; r.node.Tasks.Now() < end && !old.RSU.Silent() && old.Err() == nil; {
		_ = task.Pause(old, handOver/20) // the loop's condition sees it end
	}
	old.end(errMoved)
	now, _ := r.Current()
	if old.RSU.Enrolment != nil && (now == nil || now.RSU != old.RSU) {
		old.path.Conn().Close("moved on")
	}
}

func (r *Roamer) set(current *Association) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.current != current {
		close(r.changed)
		r.current, r.changed = current, make(chan struct{})
	}
}

// Current is nil while no unit is in range. The channel is closed when that may have changed.
func (r *Roamer) Current() (*Association, <-chan struct{}) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.current, r.changed
}

// Await waits for a roadside unit.
func (r *Roamer) Await(ctx context.Context) (*Association, error) {
	for {
		current, changed := r.Current()
		if current != nil && current.Err() == nil {
			return current, nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}
