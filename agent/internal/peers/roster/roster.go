// Package roster says who may connect: the pinned peers, and the units that the
// node's fleet has enrolled and that are, or lately were, in range.
package roster

import (
	"cmp"
	"crypto/ed25519"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bcdir/bcdir/agent/internal/edges/fault"
	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
	"github.com/bcdir/bcdir/agent/internal/peers/peer"
	"github.com/bcdir/bcdir/agent/internal/syntax/pubkey"
	"github.com/bcdir/bcdir/agent/link"
)

// enrolledLife is how long an enrolled unit is remembered after it has left, so
// that an object can go on if it comes back.
const enrolledLife = 10 * time.Minute

var errFull = errors.New("this node has its limit of peers")

// Pin is a peer in the config.
type Pin struct {
	Name  string
	Key   ed25519.PublicKey
	Paths []peer.Target
}

// Member is a peer, and the grounds on which it is trusted.
type Member struct {
	*peer.Peer
	Enrolment *fleet.Enrolment // nil if its key is pinned
	rank      int              // its place in the status
}

// Roster is safe for concurrent use. It accepts nobody until Trust has been called.
type Roster struct {
	node  *peer.Node
	limit int
	ready chan struct{} // closed by the first Trust
	// Refused counts the attempts to connect with a key that is not trusted.
	Refused atomic.Uint64

	mu      sync.Mutex
	byName  map[string]*Member
	own     *fleet.Enrolment // or nil
	revoked *fleet.Revocations
}

// New returns a roster of at most limit peers.
func New(node *peer.Node, limit int) *Roster {
	return &Roster{node: node, limit: limit, ready: make(chan struct{}), byName: map[string]*Member{}}
}

// Trust brings the roster into line with a checked config. Paths and objects go on,
// except those of a peer that is no longer trusted.
func (r *Roster) Trust(own *fleet.Enrolment, pins []Pin) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.revoked == nil {
		defer close(r.ready)
	}
	if own == nil || r.own == nil || !own.Fleet.Equal(r.own.Fleet) {
		r.revoked = &fleet.Revocations{}
	}
	r.own = own
	for _, m := range r.byName {
		if !r.stillTrusts(m, pins) {
			r.drop(m, fmt.Errorf("%w: %s is no longer a peer", fault.ErrUnknownPeer, m.Name))
		}
	}
	for i, pin := range pins {
		m := r.byName[pin.Name]
		if m == nil {
			m = r.add(pin.Name, pin.Key, nil)
		}
		m.rank = i - len(pins)
		m.Dial(pin.Paths, len(pins))
	}
	r.dropRevoked()
}

func (r *Roster) stillTrusts(m *Member, pins []Pin) bool {
	if m.Enrolment == nil {
		return slices.ContainsFunc(pins, func(pin Pin) bool { return pin.Name == m.Name && pin.Key.Equal(m.Key) })
	}
	_, err := r.vouch(link.Identity{Key: m.Key, Credential: m.Enrolment.Signed})
	return err == nil && !slices.ContainsFunc(pins, func(pin Pin) bool { return pin.Name == m.Name || pin.Key.Equal(m.Key) })
}

// Revoke puts a list that this fleet signed in force, and reports whether it was newer.
func (r *Roster) Revoke(signer ed25519.PublicKey, list *fleet.Revocations) (newer bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if newer = r.own != nil && r.own.Fleet.Equal(signer) && list.Number > r.revoked.Number; newer {
		r.revoked = list
		r.dropRevoked()
	}
	return newer
}

func (r *Roster) dropRevoked() {
	for _, m := range r.byName {
		if r.revoked.Has(m.Key) {
			r.drop(m, fmt.Errorf("%w: %s is revoked", fault.ErrRefused, m.Name))
		}
	}
}

// Fleet returns the node's own enrolment, or nil, and the revocations in force.
func (r *Roster) Fleet() (*fleet.Enrolment, *fleet.Revocations) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.own, r.revoked
}

// Named returns nil if there is no such peer.
func (r *Roster) Named(name string) *Member {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.byName[name]
}

// All returns the pinned peers in their configured order, then the enrolled ones by name.
func (r *Roster) All() []*Member {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.SortedFunc(maps.Values(r.byName), func(a, b *Member) int {
		return cmp.Or(cmp.Compare(a.rank, b.rank), cmp.Compare(a.Name, b.Name))
	})
}

// Accepts is asked during each handshake. It changes nothing, since the node has
// yet to prove its key.
func (r *Roster) Accepts(id link.Identity) bool {
	<-r.ready
	r.mu.Lock()
	defer r.mu.Unlock()
	_, _, err := r.judge(id)
	r.noteRefusal(id, err)
	return err == nil
}

// Serve gives each connection that a node makes to its peer, until the node stops.
func (r *Roster) Serve() {
	for tasks := r.node.Tasks; ; {
		conn, err := r.node.Endpoint.Accept(tasks)
		if err != nil {
			if tasks.Err() == nil {
				r.node.Log.Set("no more peers can connect", err)
			}
			return
		}
		if m, err := r.Welcome(conn, false); err == nil {
			m.Add(conn, false)
		}
	}
}

// Welcome returns the peer at the other end of a new connection, or else closes it.
// With rsu, that peer must be enrolled as a roadside unit, even if it is pinned.
func (r *Roster) Welcome(conn *link.Conn, rsu bool) (*Member, error) {
	m, err := r.enter(conn.Peer(), rsu)
	if r.noteRefusal(conn.Peer(), err); errors.Is(err, errFull) {
		conn.Close(link.Full)
	} else if err != nil {
		conn.Close("not accepted")
	}
	return m, err
}

func (r *Roster) enter(id link.Identity, rsu bool) (*Member, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if rsu {
		if e, err := r.vouch(id); err != nil || e.Role != fleet.RSU {
			return nil, errors.New("the node is not enrolled as a roadside unit")
		}
	}
	m, e, err := r.judge(id)
	if m != nil {
		m.Absence(true) // so that it is not forgotten just now
	}
	if e == nil {
		return m, err
	}
	if replaced := r.byName[e.Name]; replaced != nil {
		r.drop(replaced, fmt.Errorf("%w: %s is now another unit", fault.ErrRefused, e.Name))
	}
	if r.forget(); len(r.byName) >= r.limit {
		return nil, fmt.Errorf("%w, which is %d; raise limits.peers", errFull, r.limit)
	}
	return r.add(e.Name, e.Key, e), nil
}

// judge returns the member that a node is, or else the enrolment of a new one.
func (r *Roster) judge(id link.Identity) (*Member, *fleet.Enrolment, error) {
	if r.revoked.Has(id.Key) {
		return nil, nil, fmt.Errorf("the node's key is revoked in list %d", r.revoked.Number)
	}
	for _, m := range r.byName {
		if m.Key.Equal(id.Key) {
			return m, nil, nil
		}
	}
	e, err := r.vouch(id)
	if err != nil {
		return nil, nil, err
	}
	// A unit that was replaced hands its name on, once it is gone.
	if other := r.byName[e.Name]; other != nil {
		if bond, _ := other.Current(); other.Enrolment == nil || bond != nil {
			return nil, nil, fmt.Errorf("the node's name, %s, is another peer's; enrol the node under another name, or remove that peer", e.Name)
		}
	}
	return nil, e, nil
}

// vouch returns a node's enrolment, if it is one that this node takes.
func (r *Roster) vouch(id link.Identity) (*fleet.Enrolment, error) {
	if r.own == nil || id.Credential == nil {
		return nil, errors.New("the node's key is not pinned; to trust it, run bcdir peer add")
	}
	e, err := fleet.ReadEnrolment(id.Credential)
	switch {
	case err != nil:
		return nil, err
	case !e.Key.Equal(id.Key):
		return nil, errors.New("the node showed another unit's enrolment")
	case !e.Fleet.Equal(r.own.Fleet):
		return nil, errors.New("the node belongs to another fleet")
	case e.Role != fleet.RSU && r.own.Role != fleet.RSU:
		return nil, errors.New("a vehicle takes no other vehicle that is not pinned")
	}
	return e, nil
}

func (r *Roster) noteRefusal(id link.Identity, reason error) {
	if reason != nil {
		r.Refused.Add(1)
		r.node.Log.Noisy.Warn().Str("key", pubkey.Format(id.Key)).Str("reason", reason.Error()).Msg("refused a node")
	}
}

// forget drops the enrolled units that are long gone, and if the roster is full the one gone longest.
func (r *Roster) forget() {
	var stalest *Member
	var longest time.Duration
	for _, m := range r.byName {
		switch gone := m.Absence(false); {
		case m.Enrolment == nil:
		case gone > enrolledLife && m.Sending.Load() == 0:
			r.drop(m, fault.ErrUnknownPeer)
		case gone > longest:
			stalest, longest = m, gone
		}
	}
	if len(r.byName) >= r.limit && stalest != nil {
		r.drop(stalest, fmt.Errorf("%w: %s left, and its place was needed", fault.ErrUnknownPeer, stalest.Name))
	}
}

func (r *Roster) add(name string, key ed25519.PublicKey, e *fleet.Enrolment) *Member {
	r.byName[name] = &Member{Peer: peer.New(r.node, name, key), Enrolment: e}
	return r.byName[name]
}

func (r *Roster) drop(m *Member, cause error) {
	delete(r.byName, m.Name)
	m.Drop(cause)
}
