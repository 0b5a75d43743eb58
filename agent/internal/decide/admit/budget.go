package admit

import (
	"cmp"
	"slices"
	"time"
)

// Amount is some room: bytes, in a number of claims.
type Amount struct {
	Bytes int64
	Count int
}

// Unlimited is more than any budget holds.
var Unlimited = Amount{1 << 62, 1 << 30}

func (a Amount) plus(size int64, count int) Amount { return Amount{a.Bytes + size, a.Count + count} }

func (a Amount) within(limit Amount) bool { return a.Bytes <= limit.Bytes && a.Count <= limit.Count }

// Limits say how full a budget may be once a claim of each class is in it. Lower
// limits for Bulk and Idle hold room back for the urgent.
type Limits struct {
	Urgent Amount // for a deadline that has yet to pass
	Bulk   Amount // for anything else
	Idle   Amount // for a peer that is not answering, whatever the deadline
}

// Flat returns limits that hold nothing back.
func Flat(a Amount) Limits { return Limits{a, a, a} }

// Account is one peer's share of one budget.
type Account struct {
	// Idle reports whether the peer has stopped answering. It may be nil.
	Idle func() bool

	used    Amount
	idle    bool
	askedIn uint64 // the budget's round in which idle was asked
	blocked uint64 // and that in which one of its claims had to wait
}

// Claim is room that is held or wanted.
type Claim struct {
	Account *Account
	Size    int64
	Due     time.Duration // or Never
	// Yields says that the room may be taken back.
	Yields bool
	// Brief says that the claim will soon end by itself, so it yields only if its peer is not answering.
	Brief bool
	// Notify is for the budget's owner, to tell the holder of a grant or an eviction.
	Notify func()

	held bool
}

// Held reports whether the claim has its room.
func (c *Claim) Held() bool { return c.held }

// due is the claim's place in the order. A deadline that has passed counts as none.
func (c *Claim) due(now time.Duration) time.Duration {
	if c.Due < now {
		return Never
	}
	return c.Due
}

// Budget shares room among the claims of all peers. The caller bounds the claims that wait.
type Budget struct {
	Node, Peer Limits

	used          Amount
	held, waiting []*Claim // in the order that they came
	round         uint64
}

// Take grants a claim now or not at all. It appends the claims that were evicted for it to changed.
func (b *Budget) Take(now time.Duration, c *Claim, changed []*Claim) []*Claim {
	b.round++
	return b.grant(now, c, changed)
}

// Resize is Take with a new size and deadline, for a claim that may be held already.
// If it is not granted, the claim stays as it was.
func (b *Budget) Resize(now time.Duration, c *Claim, size int64, due time.Duration, changed []*Claim) (_ []*Claim, granted bool) {
	before := *c
	b.Release(c)
	c.Size, c.Due = size, due
	if changed = b.Take(now, c, changed); c.held {
		return changed, true
	}
	if c.Size, c.Due = before.Size, before.Due; before.held {
		b.hold(c)
	}
	return changed, false
}

// Queue makes a claim wait for Serve.
func (b *Budget) Queue(c *Claim) { b.waiting = append(b.waiting, c) }

// Waiting reports whether any claim waits.
func (b *Budget) Waiting() bool { return len(b.waiting) > 0 }

// Serve grants the waiting claims that fit, earliest deadline first, and none of a
// peer's ahead of one that must wait. It appends those granted and evicted to changed.
func (b *Budget) Serve(now time.Duration, changed []*Claim) []*Claim {
	b.round++
	slices.SortStableFunc(b.waiting, func(x, y *Claim) int { return cmp.Compare(x.due(now), y.due(now)) })
	b.waiting = slices.DeleteFunc(b.waiting, func(c *Claim) bool {
		if c.Account.blocked == b.round {
			return false
		}
		if changed = b.grant(now, c, changed); c.held {
			changed = append(changed, c)
		} else {
			c.Account.blocked = b.round
		}
		return c.held
	})
	return changed
}

// Release ends a claim, whether it is held, waiting or neither.
func (b *Budget) Release(c *Claim) {
	list := &b.waiting
	if c.held {
		list, c.held = &b.held, false
		b.used, c.Account.used = b.used.plus(-c.Size, -1), c.Account.used.plus(-c.Size, -1)
	}
	if i := slices.Index(*list, c); i >= 0 {
		*list = slices.Delete(*list, i, i+1)
	}
}

func (b *Budget) hold(c *Claim) {
	b.held, c.held = append(b.held, c), true
	b.used, c.Account.used = b.used.plus(c.Size, 1), c.Account.used.plus(c.Size, 1)
}

func (b *Budget) idle(a *Account) bool {
	if a.askedIn != b.round {
		a.askedIn, a.idle = b.round, a.Idle != nil && a.Idle()
	}
	return a.idle
}

// grant evicts nothing unless that makes enough room.
func (b *Budget) grant(now time.Duration, c *Claim, changed []*Claim) []*Claim {
	nodeLimit, peerLimit := b.Node.Urgent, b.Peer.Urgent
	if b.idle(c.Account) {
		nodeLimit, peerLimit = b.Node.Idle, b.Peer.Idle
	} else if c.due(now) == Never {
		nodeLimit, peerLimit = b.Node.Bulk, b.Peer.Bulk
	}
	first, node, peer := len(changed), b.used.plus(c.Size, 1), c.Account.used.plus(c.Size, 1)
	for !node.within(nodeLimit) || !peer.within(peerLimit) {
		victim := b.victim(now, c, !peer.within(peerLimit), changed[first:])
		if victim == nil {
			return changed[:first]
		}
		if changed, node = append(changed, victim), node.plus(-victim.Size, -1); victim.Account == c.Account {
			peer = peer.plus(-victim.Size, -1)
		}
	}
	for _, victim := range changed[first:] {
		b.Release(victim)
	}
	b.hold(c)
	return changed
}

// victim returns the claim to evict next for c: one for a peer that is not answering,
// or else the one that is due last, if that is after c. Of equals it takes the
// newest, which has least to lose. With own, only c's account can help.
func (b *Budget) victim(now time.Duration, c *Claim, own bool, taken []*Claim) (victim *Claim) {
	own = own || b.idle(c.Account)
	latest := c.due(now)
	for _, v := range slices.Backward(b.held) {
		switch {
		case !v.Yields || own && v.Account != c.Account || slices.Contains(taken, v):
		case v.Account != c.Account && b.idle(v.Account):
			return v
		case v.due(now) > latest && !v.Brief:
			victim, latest = v, v.due(now)
		}
	}
	return victim
}
