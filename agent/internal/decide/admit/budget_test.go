package admit

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func bytes(n int64) Amount { return Amount{n, Unlimited.Count} }

func take(b *Budget, a *Account, size int64, due time.Duration, yields bool) (c *Claim, evicted []*Claim) {
	c = &Claim{Account: a, Size: size, Due: due, Yields: yields}
	return c, b.Take(0, c, nil)
}

func TestRoomIsHeldBackForDeadlinesAndForPeersThatAnswer(t *testing.T) {
	b := Budget{Node: Limits{Urgent: bytes(30), Bulk: bytes(20), Idle: bytes(10)}, Peer: Flat(Unlimited)}
	absent, present := &Account{Idle: func() bool { return true }}, new(Account)
	for i, step := range []struct {
		account *Account
		due     time.Duration
		want    bool
	}{{absent, Never, true}, {absent, 1, false}, {present, Never, true}, {present, Never, false}, {present, -1, false}, {present, 1, true}, {present, 1, false}} {
		if c, _ := take(&b, step.account, 10, step.due, false); c.Held() != step.want {
			t.Errorf("step %d: held is %v", i, c.Held())
		}
	}
}

func TestRoomIsTakenBackFromTheSilentAndThenFromTheLatest(t *testing.T) {
	b, silent := Budget{Node: Flat(bytes(50)), Peer: Flat(Unlimited)}, false
	gone, here := &Account{Idle: func() bool { return silent }}, new(Account)
	take(&b, here, 10, Never, false)
	soon, _ := take(&b, gone, 10, 1, true)
	later, _ := take(&b, here, 10, 8, true)
	latest, _ := take(&b, here, 10, 9, true)
	take(&b, here, 10, 2, true)
	if c, evicted := take(&b, here, 30, 5, true); c.Held() || len(evicted) > 0 {
		t.Errorf("%d claims were evicted, though that cannot make enough room", len(evicted))
	}
	silent = true
	if c, evicted := take(&b, here, 30, 5, true); !c.Held() || !slices.Equal(evicted, []*Claim{soon, latest, later}) || soon.Held() {
		t.Errorf("held is %v, and the evicted are %v", c.Held(), evicted)
	}
}

func TestAPeerAtItsOwnLimitEvictsNobodyElse(t *testing.T) {
	b, greedy := Budget{Node: Flat(bytes(50)), Peer: Flat(bytes(10))}, new(Account)
	take(&b, new(Account), 10, Never, true)
	take(&b, greedy, 10, 1, true)
	if c, evicted := take(&b, greedy, 10, 2, true); c.Held() || len(evicted) > 0 {
		t.Errorf("held is %v, and %d were evicted", c.Held(), len(evicted))
	}
}

func TestWaitingClaimsAreServedByDeadlineAndALargeOneIsNotPassedOver(t *testing.T) {
	b, a := Budget{Node: Flat(bytes(10)), Peer: Flat(Unlimited)}, new(Account)
	first, _ := take(&b, a, 5, Never, false)
	bulk, large, urgent := &Claim{Account: a, Size: 1, Due: Never}, &Claim{Account: a, Size: 9, Due: 9}, &Claim{Account: a, Size: 1, Due: 1}
	for _, c := range []*Claim{bulk, large, urgent} {
		b.Queue(c)
	}
	if got := b.Serve(0, nil); !slices.Equal(got, []*Claim{urgent}) {
		t.Errorf("at first %v were served", got)
	}
	b.Release(first)
	if got := b.Serve(0, nil); !slices.Equal(got, []*Claim{large}) || !b.Waiting() {
		t.Errorf("then %v were served", got)
	}
}

func TestABudgetIsNeverOverdrawnAndLeaksNothing(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	b := Budget{Node: Limits{Amount{100, 12}, Amount{70, 8}, Amount{40, 4}}, Peer: Flat(Amount{60, 6})}
	accounts := []*Account{{}, {}, {Idle: func() bool { return rng.IntN(2) == 0 }}}
	claims := make([]Claim, 30)
	for now := range time.Duration(20_000) {
		c, size, due := &claims[rng.IntN(len(claims))], rng.Int64N(30), []time.Duration{Never, now + time.Duration(rng.IntN(50))}[rng.IntN(2)]
		var changed []*Claim
		if before := *c; c.Held() && rng.IntN(2) == 0 {
			var granted bool
			if changed, granted = b.Resize(now, c, size, due, nil); !c.Held() || !granted && (c.Size != before.Size || c.Due != before.Due) {
				t.Fatalf("%+v became %+v", before, *c)
			}
		} else {
			b.Release(c)
			*c = Claim{Account: accounts[rng.IntN(3)], Size: size, Due: due, Yields: rng.IntN(2) == 0}
			b.Queue(c)
			changed = b.Serve(now, nil)
		}
		if slices.ContainsFunc(changed, func(c *Claim) bool { return !c.Held() && !c.Yields }) {
			t.Fatal("a claim that does not yield was evicted")
		}
		node, peers := Amount{}, map[*Account]Amount{}
		for _, c := range claims {
			if c.Held() {
				node, peers[c.Account] = node.plus(c.Size, 1), peers[c.Account].plus(c.Size, 1)
			}
		}
		for _, a := range accounts {
			if node != b.used || !node.within(b.Node.Urgent) || peers[a] != a.used || !a.used.within(b.Peer.Urgent) {
				t.Fatalf("%v is held, and %v counted; for one peer %v and %v", node, b.used, peers[a], a.used)
			}
		}
	}
}

func TestABriefClaimYieldsOnlyIfItsPeerIsSilent(t *testing.T) {
	b, silent := Budget{Node: Flat(bytes(10)), Peer: Flat(Unlimited)}, false
	brief, _ := take(&b, &Account{Idle: func() bool { return silent }}, 10, Never, true)
	brief.Brief = true
	for _, silent = range []bool{false, true} {
		if c, _ := take(&b, new(Account), 10, 1, true); c.Held() != silent || brief.Held() == silent {
			t.Errorf("silent is %v, and the urgent claim's held is %v", silent, c.Held())
		}
	}
}
