package control

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/decide/admit"
	"github.com/bcdir/bcdir/agent/internal/edges/room"
)

const (
	// Any sends may fill the spool up to maxSends of them, and spoolObjects objects of the largest size.
	maxSends, spoolObjects = 128, 4
	// A reserve beyond that is for peers that are connected, and its second half for deadlines.
	reservedSends, reservedShare = 32, 16
)

// admission shares the spool among sends, so that those that wait never shut out one that is urgent.
type admission struct {
	epoch time.Time
	room  *room.Room

	mu       sync.Mutex
	accounts map[string]*account // by peer, while it has a ticket
}

type account struct {
	admit.Account
	tickets int
}

func newAdmission(objectSize int64) *admission {
	open := admit.Amount{Bytes: max(spoolObjects*objectSize, spoolMemory), Count: maxSends}
	with := func(halves int) admit.Amount {
		return admit.Amount{Bytes: open.Bytes + open.Bytes/reservedShare/2*int64(halves), Count: maxSends + reservedSends/2*halves}
	}
	a := &admission{epoch: time.Now(), accounts: map[string]*account{}}
	a.room = room.New(a.now, admit.Limits{Urgent: with(2), Bulk: with(1), Idle: open}, admit.Limits{Urgent: with(2), Bulk: open, Idle: open})
	return a
}

func (a *admission) now() time.Duration { return time.Since(a.epoch) }

// ticket is one send's room in the spool.
type ticket struct {
	admission *admission
	to        string
	claim     admit.Claim
	due       time.Duration
	drops     bool // the object is not wanted after its deadline
}

// open returns a ticket that holds no room yet. The caller must close it.
func (a *admission) open(m agent.Message, node Node) *ticket {
	a.mu.Lock()
	defer a.mu.Unlock()
	to := m.To
	if a.accounts[to] == nil {
		a.accounts[to] = &account{Account: admit.Account{Idle: func() bool { return !destination(node, to).Connected }}}
	}
	a.accounts[to].tickets++
	t := &ticket{admission: a, to: to, claim: admit.Claim{Account: &a.accounts[to].Account, Due: admit.Never}, due: admit.Never}
	if m.Deadline > 0 {
		t.due, t.drops = a.now()+m.Deadline, !m.DeliverLate
	}
	return t
}

// resize holds room for size bytes, or else leaves the ticket as it was. An object that
// is wanted even late claims by its deadline only if it must, since it can then be shed.
func (t *ticket) resize(size int64) bool {
	return !t.drops && t.claim.Due == admit.Never && t.admission.room.Resize(&t.claim, size, admit.Never) ||
		t.due != admit.Never && t.admission.room.Resize(&t.claim, size, t.due)
}

// offer lets an earlier deadline take the room, if it was claimed by a deadline.
func (t *ticket) offer(shed context.CancelCauseFunc) {
	if t.claim.Due != admit.Never {
		t.admission.room.Offer(&t.claim, func() {
			shed(fmt.Errorf("%w: the local API's spool is full, and an object with an earlier deadline or a connected peer needed the room", agent.ErrShed))
		})
	}
}

func (t *ticket) close() {
	a := t.admission
	a.room.Release(&t.claim)
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.accounts[t.to].tickets--; a.accounts[t.to].tickets == 0 {
		delete(a.accounts, t.to)
	}
}

// tickets is one send's room in each of the admissions that it needs.
type tickets []*ticket

func (all tickets) resize(size int64) bool {
	return !slices.ContainsFunc(all, func(t *ticket) bool { return !t.resize(size) })
}

func (all tickets) close() {
	for _, t := range all {
		t.close()
	}
}

// destination is zero if the node has no such peer. For agent.All it says only whether any is connected.
// A send to one peer never asks for the whole status, which would cost more with every other peer.
func destination(node Node, to string) agent.PeerStatus {
	if to == agent.All {
		return agent.PeerStatus{Connected: slices.ContainsFunc(node.Status().Peers, func(p agent.PeerStatus) bool { return p.Connected })}
	}
	status, _ := node.PeerStatus(to)
	return status
}
