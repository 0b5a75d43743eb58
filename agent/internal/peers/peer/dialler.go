package peer

import (
	"cmp"
	"context"
	"errors"
	"net"
	"slices"
	"time"

	"github.com/bcdir/bcdir/agent/internal/edges/meter"
	"github.com/bcdir/bcdir/agent/internal/edges/socket"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
	"github.com/bcdir/bcdir/agent/link"
)

const (
	leastRedial = 50 * time.Millisecond
	// keyRedial is the pause after a refused key, which only a person can mend.
	keyRedial = 5 * time.Second
	// Handshakes on a metered path cost money. After meteredGrace of them, the pause
	// is a tenth of the time since, up to meteredRedial.
	meteredGrace, meteredRedial = time.Minute, 5 * time.Minute
	// singlePatience is how long one dialler's handshake keeps the others from a peer that takes one path.
	singlePatience = time.Second
)

// Target is a configured path.
type Target struct {
	Address, Interface string
	Metered, Bulk      bool
}

func (t Target) String() string {
	if t.Interface == "" {
		return t.Address
	}
	return t.Address + "@" + t.Interface
}

// dialler keeps a connection on one configured path.
type dialler struct {
	Target
	peer   *Peer
	number uint8
	ctx    context.Context
	stop   context.CancelFunc
	hurry  chan struct{} // cuts its pause short

	// These are under the peer's lock.
	longest time.Duration // pause between attempts
	fault   error
}

// Dial keeps connections on these paths, and on no others that it had. It takes the number of peers that the node
// dials. The more there are, the longer the pauses, lest handshakes with absent ones fill the air.
func (p *Peer) Dial(targets []Target, peers int) {
	p.update(func() {
		old := p.diallers
		p.diallers = make([]*dialler, len(targets))
		for i, target := range targets {
			if at := slices.IndexFunc(old, func(d *dialler) bool { return d.Target == target }); at >= 0 {
				p.diallers[i] = old[at]
				old = slices.Delete(old, at, at+1)
			}
		}
		for _, d := range old {
			d.stop()
		}
		for i, d := range p.diallers {
			if d == nil {
				d = &dialler{Target: targets[i], peer: p, hurry: make(chan struct{}, 1)}
				for slices.ContainsFunc(p.diallers, func(other *dialler) bool { return other != nil && other.number == d.number }) {
					d.number++
				}
				d.ctx, d.stop = context.WithCancel(p)
				p.diallers[i] = d
				p.node.Tasks.Go(d.run)
			}
			d.longest, d.fault = max(time.Second, time.Duration(peers)*100*time.Millisecond), nil
			task.Notify(d.hurry)
		}
	})
}

// DialsMetered reports whether any configured path is metered.
func (p *Peer) DialsMetered() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.ContainsFunc(p.diallers, func(d *dialler) bool { return d.Metered })
}

// hasten makes the dialler try again now, if it is failing. The caller holds the peer's lock.
func (d *dialler) hasten() {
	if d.fault != nil && (len(d.peer.paths) == 0 || errors.Is(d.fault, link.ErrUnreachable)) {
		task.Notify(d.hurry)
	}
}

// path returns the dialler's connection, or nil. Call it on the loop, or under the peer's lock.
func (d *dialler) path() *Path {
	for _, path := range d.peer.paths {
		if path.dialler == d {
			return path
		}
	}
	return nil
}

// served reports whether a peer that takes only one path has one that answers, and is as cheap.
func (d *dialler) served(path *Path) bool {
	return path.run == 0 && !path.Gone() && (d.Metered || !path.route.Metered)
}

// run dials whenever the path has no connection that answers. A silent one
// may have lost its interface, its route or the peer's address.
func (d *dialler) run() {
	p := d.peer
	var spentSince time.Duration // on handshakes that have failed
	for backOff := leastRedial; d.ctx.Err() == nil; {
		p.mu.Lock()
		old, changed, longest, before := d.path(), p.changed, d.longest, d.fault
		p.mu.Unlock()
		var err error
		if (old == nil || old.Gone()) && !p.has(d.served) {
			if err = d.dial(old, longest); errors.Is(err, errTwin) {
				err = nil
			} else {
				changed = nil
			}
		}
		p.mu.Lock()
		d.fault = err
		p.mu.Unlock()
		var retry <-chan time.Time
		now := p.node.Tasks.Now()
		switch {
		case d.ctx.Err() != nil || err == nil && changed == nil:
			backOff, spentSince = leastRedial, 0
			continue
		case err != nil:
			d.report(err, before)
			if backOff = min(2*backOff, longest); errors.Is(err, link.ErrKey) {
				backOff = keyRedial
			}
			pause := leastRedial
			if _, local := errors.AsType[*net.OpError](err); d.Metered && !local && !errors.Is(err, meter.ErrCapped) && !errors.Is(err, socket.ErrNoInterface) {
				spentSince = cmp.Or(spentSince, now)
				pause = min(max((now-spentSince-meteredGrace)/10, pause), meteredRedial)
			}
			_ = task.Pause(d.ctx, pause) // the loop's condition sees the end of the dialler
			retry = time.After(backOff - pause)
		}
		select {
		case <-changed:
		case <-retry:
		case <-d.hurry:
		case <-d.ctx.Done():
		}
	}
	p.call(func() { // on the loop, lest a connection that is just joining be missed
		if path := d.path(); path != nil && p.Err() == nil {
			p.remove(path, link.ClosedError("the path was removed"))
		}
	})
}

func (d *dialler) report(err, before error) {
	p := d.peer
	p.update(func() {
		// A stranger at one of several addresses says nothing of the peer.
		if len(p.diallers) == 1 || !errors.Is(err, link.ErrKey) || errors.Is(err, link.ErrRejected) ||
			!slices.ContainsFunc(p.diallers, func(other *dialler) bool { return !errors.Is(other.fault, link.ErrKey) }) {
			p.err, p.errAt = err, p.node.Tasks.Now()
		}
	})
	if before == nil || before.Error() != err.Error() {
		p.node.Log.Warn().Str("peer", p.Name).Stringer("address", d.Target).Err(err).Msg("cannot connect; will keep trying")
	}
}

// errTwin says that another connection runs where this one would.
var errTwin = errors.New("the path has a connection already")

// dial makes one attempt. A path that ends within the trial period counts as a failure.
func (d *dialler) dial(old *Path, trial time.Duration) error {
	p := d.peer
	dialling := link.Dialling{Key: p.Key, Route: link.Route{Number: d.number, Metered: d.Metered, Bulk: d.Bulk}, Old: old.Conn(), Wanted: d.wanted}
	if d.Metered {
		if err := p.node.Meter.Allow(); err != nil {
			return err
		}
		dialling.Count = p.node.Meter.Add
	}
	local := p.node.Endpoint.Addr()
	if d.Interface != "" {
		local = nil
	}
	address, err := socket.Resolve(d.ctx, d.Address, local)
	if err != nil {
		return err
	}
	// A metered path is dialled all the same, since that is how both ends learn what it is.
	if dialling.Address = address; d.Interface == "" && !d.Metered && p.has(func(path *Path) bool { return path != old && path.reaches(address) && !path.Gone() }) {
		return errTwin
	} else if d.Interface != "" {
		if dialling.Socket, err = socket.BindDevice(d.ctx, d.Interface, address); err != nil {
			return err
		}
	}
	conn, err := p.node.Endpoint.DialWith(d.ctx, dialling)
	if errors.Is(err, link.ErrNeedless) {
		return task.Pause(d.ctx, leastRedial)
	} else if err != nil {
		return err
	}
	path := newPath(p, conn, true)
	path.dialler, path.device = d, d.Interface
	select {
	case <-p.add(path).ended:
		if d.Metered {
			return cmp.Or(p.node.Meter.Allow(), conn.Err())
		}
		return conn.Err()
	case <-d.ctx.Done():
		return nil
	case <-time.After(trial):
		return nil
	}
}

// wanted is asked in the handshake. A peer that does not bond would drop one path for the next, so it gets only one.
func (d *dialler) wanted(id link.Identity) bool {
	p := d.peer
	p.mu.Lock()
	defer p.mu.Unlock()
	now := p.node.Tasks.Now()
	if id.Run != 0 {
		return true
	} else if slices.ContainsFunc(p.paths, d.served) || p.single != nil && p.single != d && now-p.singleAt < singlePatience {
		return false
	}
	p.single, p.singleAt = d, now
	return true
}
