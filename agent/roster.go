package agent

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
	"github.com/bcdir/bcdir/agent/internal/syntax/pubkey"
	"github.com/bcdir/bcdir/agent/link"
)

// guestLife is how long an enrolled unit is remembered after it has left, so
// that a transfer can go on if it comes back.
const guestLife = partialLife

// roster is who may connect: the pinned peers, and the guests that the node's
// fleet has enrolled and that are, or lately were, in range.
type roster struct {
	mu        sync.Mutex
	byName    map[string]*peer
	pinned    []Peer
	enrolment *fleet.Enrolment // the node's own, or nil
	revoked   *fleet.Revocations
}

func (r *roster) named(name string) *peer {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.byName[name]
}

// all returns the pinned peers in their configured order, then the guests by name.
func (r *roster) all() []*peer {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.SortedFunc(maps.Values(r.byName), func(a, b *peer) int {
		return cmp.Or(cmp.Compare(a.rank, b.rank), cmp.Compare(a.name, b.name))
	})
}

func (r *roster) trust() (*fleet.Enrolment, *fleet.Revocations) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.enrolment, r.revoked
}

func (r *roster) keyed(key ed25519.PublicKey) *peer {
	for _, p := range r.byName {
		if p.key.Equal(key) {
			return p
		}
	}
	return nil
}

// drop forgets a peer, and ends its connections and transfers with the cause.
func (r *roster) drop(p *peer, cause error) {
	delete(r.byName, p.name)
	p.stop(cause)
	p.agent.spawn(p.assemblies.discardAll)
}

// vouch returns a node's enrolment, if it is one that this node takes.
func (r *roster) vouch(id link.Identity) (*fleet.Enrolment, error) {
	if r.enrolment == nil || id.Credential == nil {
		return nil, errors.New("its key is not pinned")
	}
	e, err := fleet.ReadEnrolment(id.Credential)
	switch {
	case err != nil:
		return nil, err
	case !e.Key.Equal(id.Key):
		return nil, errors.New("it showed another unit's enrolment")
	case !e.Fleet.Equal(r.enrolment.Fleet):
		return nil, errors.New("it belongs to another fleet")
	case e.Role != fleet.RSU && r.enrolment.Role != fleet.RSU:
		return nil, errors.New("a vehicle takes no other vehicle that is not pinned")
	}
	return e, nil
}

// judge returns the peer that a node is, or else the enrolment of a new guest.
func (r *roster) judge(id link.Identity) (*peer, *fleet.Enrolment, error) {
	if r.revoked.Has(id.Key) {
		return nil, nil, fmt.Errorf("it is revoked in list %d", r.revoked.Number)
	}
	if p := r.keyed(id.Key); p != nil {
		return p, nil, nil
	}
	e, err := r.vouch(id)
	if err != nil {
		return nil, nil, err
	}
	// A unit that was replaced hands its name on, once it is gone.
	if other := r.byName[e.Name]; other != nil && (other.guest == nil || other.connected()) {
		return nil, nil, fmt.Errorf("its name, %s, is another peer's", e.Name)
	}
	return nil, e, nil
}

// accepts is asked during each handshake. It changes nothing, since the node has
// yet to prove its key.
func (a *Agent) accepts(id link.Identity) bool {
	a.starting.Wait()
	a.roster.mu.Lock()
	_, _, err := a.roster.judge(id)
	a.roster.mu.Unlock()
	if err != nil {
		a.refuse(id, err)
	}
	return err == nil
}

func (a *Agent) refuse(id link.Identity, reason error) {
	a.refused.Add(1)
	a.noisy.Warn().Str("key", pubkey.Format(id.Key)).Str("reason", reason.Error()).Msg("refused a node")
}

// welcome returns the peer at the other end of a new connection, or else closes it.
func (a *Agent) welcome(conn *link.Conn) (*peer, error) {
	p, err := a.enter(conn.Peer())
	if err != nil {
		a.refuse(conn.Peer(), err)
		conn.Close("not accepted")
	}
	return p, err
}

func (a *Agent) enter(id link.Identity) (*peer, error) {
	r := &a.roster
	r.mu.Lock()
	defer r.mu.Unlock()
	p, e, err := r.judge(id)
	if p != nil {
		p.update(func() { p.leftAt = a.now() }) // so that it is not forgotten just now
	}
	if e == nil {
		return p, err
	}
	if replaced := r.byName[e.Name]; replaced != nil {
		r.drop(replaced, fmt.Errorf("%w: %s is now another unit", ErrRefused, e.Name))
	}
	if !a.makeRoom() {
		return nil, fmt.Errorf("this node has its limit of %d peers", a.config.Limits.Peers)
	}
	return a.addPeer(e.Name, e.Key, e), nil
}

// makeRoom forgets the guests that are long gone, and if need be the one gone longest.
func (a *Agent) makeRoom() bool {
	r := &a.roster
	var stalest *peer
	var longest time.Duration
	for _, p := range r.byName {
		switch gone := p.goneFor(); {
		case p.guest == nil || gone == 0:
		case gone > guestLife && p.sending.Load() == 0:
			r.drop(p, ErrUnknownPeer)
		case gone > longest:
			stalest, longest = p, gone
		}
	}
	if len(r.byName) >= a.config.Limits.Peers && stalest != nil {
		r.drop(stalest, fmt.Errorf("%w: %s left, and its place was needed", ErrUnknownPeer, stalest.name))
	}
	return len(r.byName) < a.config.Limits.Peers
}

func (a *Agent) addPeer(name string, key ed25519.PublicKey, guest *fleet.Enrolment) *peer {
	p := newPeer(a, name, key, guest)
	a.roster.byName[name] = p
	if guest == nil {
		a.spawn(p.keepConnected)
	}
	return p
}

// Reload takes the Peers and Enrolment of a changed config, and ignores the
// rest. Transfers go on, except to a peer that is no longer trusted. After an
// error nothing has changed.
func (a *Agent) Reload(config Config) error {
	next := a.config
	next.Peers, next.Enrolment = config.Peers, config.Enrolment
	if err := next.Check(); err != nil {
		return err
	}
	if err := context.Cause(a.ctx); err != nil {
		return err
	}
	return a.setTrust(next)
}

// setTrust brings the roster into line with a checked config.
func (a *Agent) setTrust(config Config) error {
	own, _ := config.enrolment()
	var credential []byte
	if own != nil {
		credential = own.Signed
	}
	if err := a.endpoint.SetCredential(credential); err != nil {
		return err
	}
	defer func() { _ = a.syncRevocations() }() // it is a fault of its own
	r := &a.roster
	r.mu.Lock()
	defer r.mu.Unlock()
	if own == nil || r.enrolment == nil || !own.Fleet.Equal(r.enrolment.Fleet) {
		r.revoked = &fleet.Revocations{}
	}
	r.enrolment, r.pinned = own, slices.Clone(config.Peers)
	for _, p := range r.byName {
		if !r.stillTrusts(p) {
			r.drop(p, fmt.Errorf("%w: %s is no longer a peer", ErrUnknownPeer, p.name))
		}
	}
	for i, c := range r.pinned {
		p := r.byName[c.Name]
		if p == nil {
			p = a.addPeer(c.Name, c.Key, nil)
		}
		p.rank = i - len(r.pinned)
		p.update(func() { p.address, p.longestRedial = c.Address, longestRedial(len(r.pinned)) })
		notify(p.hurry)
	}
	r.dropRevoked()
	return nil
}

func (r *roster) stillTrusts(p *peer) bool {
	if p.guest == nil {
		return slices.ContainsFunc(r.pinned, func(c Peer) bool { return c.Name == p.name && c.Key.Equal(p.key) })
	}
	_, err := r.vouch(link.Identity{Key: p.key, Credential: p.guest.Signed})
	return err == nil && !slices.ContainsFunc(r.pinned, func(c Peer) bool { return c.Name == p.name || c.Key.Equal(p.key) })
}

func (r *roster) dropRevoked() {
	for _, p := range r.byName {
		if r.revoked.Has(p.key) {
			r.drop(p, fmt.Errorf("%w: %s is revoked", ErrRefused, p.name))
		}
	}
}
