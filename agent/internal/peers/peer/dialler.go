package peer

import (
	"errors"
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent/internal/edges/socket"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
	"github.com/bcdir/bcdir/agent/link"
)

const (
	leastRedial = 50 * time.Millisecond
	// keyRedial is the pause after a refused key, which only a person can mend.
	keyRedial = 5 * time.Second
)

// Dialler keeps a path to a peer's configured address.
type Dialler struct {
	peer *Peer

	mu      sync.Mutex
	address string
	longest time.Duration // pause between attempts
	fault   error
}

// NewDialler starts one that has no address yet.
func NewDialler(p *Peer) *Dialler {
	d := &Dialler{peer: p}
	p.node.Tasks.Go(d.run)
	return d
}

// Set gives the address, or none, and the number of peers that the node dials. The
// more there are, the longer the pauses, lest handshakes with absent ones fill the air.
func (d *Dialler) Set(address string, peers int) {
	d.mu.Lock()
	d.address, d.longest, d.fault = address, max(time.Second, time.Duration(peers)*100*time.Millisecond), nil
	d.mu.Unlock()
	d.peer.update(func() {})
	task.Notify(d.peer.hurry)
}

// State returns the address, and why the last attempt failed. That the peer is out
// of range or has stopped is usual for a vehicle, and no fault.
func (d *Dialler) State() (address string, fault error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if errors.Is(d.fault, link.ErrUnreachable) || errors.Is(d.fault, errStopping) {
		return d.address, nil
	}
	return d.address, d.fault
}

// run dials whenever the peer has an address and no path that answers. A silent one
// may have lost its interface, its route or the peer's address.
func (d *Dialler) run() {
	p := d.peer
	for backOff := leastRedial; p.Err() == nil; {
		old, changed := p.Current()
		d.mu.Lock()
		address, longest, before := d.address, d.longest, d.fault
		d.mu.Unlock()
		var err error
		if address != "" && (old == nil || old.Gone()) {
			err = d.dial(address, old, longest)
			changed = nil
		}
		d.mu.Lock()
		d.fault = err
		d.mu.Unlock()
		var retry <-chan time.Time
		switch {
		case p.Err() != nil || err == nil && changed == nil:
			backOff = leastRedial
			continue
		case err != nil:
			if p.update(func() { p.err, p.errAt = err, p.node.Tasks.Now() }); before == nil || before.Error() != err.Error() {
				p.node.Log.Warn().Str("peer", p.Name).Str("address", address).Err(err).Msg("cannot connect; will keep trying")
			}
			if backOff = min(2*backOff, longest); errors.Is(err, link.ErrKey) {
				backOff = keyRedial
			}
			_ = task.Pause(p, leastRedial) // the loop's condition sees the end of the peer
			retry = time.After(backOff - leastRedial)
		}
		select {
		case <-changed:
		case <-retry:
		case <-p.hurry:
		case <-p.Done():
		}
	}
}

// dial makes one attempt. A path that ends within the trial period counts as a failure.
func (d *Dialler) dial(address string, old *Path, trial time.Duration) error {
	p := d.peer
	resolved, err := socket.Resolve(p, address, p.node.Endpoint.Addr())
	if err != nil {
		return err
	}
	conn, err := p.node.Endpoint.Redial(p, resolved, p.Key, old.Conn())
	if errors.Is(err, link.ErrRevived) {
		return task.Pause(p, leastRedial)
	} else if err != nil {
		return err
	}
	select {
	case <-p.Add(conn, true).ended:
		return conn.Err()
	case <-time.After(trial):
		return nil
	}
}
