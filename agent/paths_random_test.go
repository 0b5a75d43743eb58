package agent_test

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/radio/emu"
)

var upsetSeeds = flag.Int("upsets", 3, "how many more seeds of random upsets to run on several paths")

const upsetKind = 200

// port is a socket that outlasts an agent, and can fail to send on each link.
type port struct {
	*emu.Host
	far  []string // the other end's address on each link
	mute [agent.MaxPaths]atomic.Bool
}

func (p *port) WriteTo(b []byte, to net.Addr) (int, error) {
	if p.mute[slices.Index(p.far, to.String())].Load() {
		return len(b), nil
	}
	return p.Host.WriteTo(b, to)
}

func (*port) Close() error { return nil }

// upsets is two ends that dial each other on several links, while things go wrong at random.
type upsets struct {
	t       *testing.T
	rng     *rand.Rand
	metered []bool // by link; never the first
	ports   [2]*port
	configs [2]agent.Config
	agents  [2]*agent.Agent
	sends   sync.WaitGroup
	count   int

	mu      sync.Mutex
	sent    map[string][]byte
	arrived map[string]bool
}

func newUpsets(t *testing.T, seed uint64) *upsets {
	u := &upsets{t: t, rng: rand.New(rand.NewPCG(seed, 0)), sent: map[string][]byte{}, arrived: map[string]bool{}}
	var links []*emu.Link
	for i := range 3 + u.rng.IntN(2) {
		profile := named(oneOf(u.rng, "near", "far", "clean", "harsh", "reordered", "mac"), u.rng.Uint64())
		profile.MTU = oneOf(u.rng, 1500, 1500, 1400)
		links, u.metered = append(links, must(emu.New(profile))), append(u.metered, i > 0 && u.rng.IntN(2) == 0)
		t.Cleanup(func() { _ = links[i].Close() })
	}
	u.ports = [2]*port{{Host: emu.Join(emu.Vehicle, links[0], links[1:]...)}, {Host: emu.Join(emu.Roadside, links[0], links[1:]...)}}
	for end, p := range u.ports {
		for i := range links {
			p.far = append(p.far, u.ports[1-end].Addr(i).String())
		}
		u.configs[end] = agent.Config{Key: key(byte(1 + end)), Conn: p, MTU: 1500, Seed: seed + 1}
		u.configs[end].Metered.Daily, u.configs[end].IdleTimeout = oneOf[int64](u.rng, 0, 200_000), oneOf(u.rng, 0, 8*time.Second)
		u.choosePaths(end, u.rng.IntN(len(links)+1))
		u.start(end)
	}
	return u
}

func oneOf[T string | int | int64 | time.Duration | []emu.Phase](rng *rand.Rand, choices ...T) T {
	return choices[rng.IntN(len(choices))]
}

func (u *upsets) choosePaths(end, count int) {
	far := agent.Peer{Name: "far", Key: public(byte(2 - end))}
	for _, i := range u.rng.Perm(len(u.metered))[:count] {
		far.Paths = append(far.Paths, agent.Path{Address: u.ports[end].far[i], Metered: u.metered[i]})
	}
	u.configs[end].Peers = []agent.Peer{far}
}

func (u *upsets) reload(end, paths int) {
	u.choosePaths(end, paths)
	must(0, u.agents[end].Reload(u.configs[end]))
}

// start begins a run. What it takes is in memory, so a later run may take it again.
func (u *upsets) start(end int) {
	taken := map[string]bool{}
	u.configs[end].Handlers = map[uint8]agent.Handler{upsetKind: func(a agent.Arrival) error {
		u.mu.Lock()
		defer u.mu.Unlock()
		if taken[a.Name] || !bytes.Equal(a.Data, u.sent[a.Name]) {
			u.t.Errorf("%s arrived twice (%v) or changed", a.Name, taken[a.Name])
		}
		taken[a.Name], u.arrived[a.Name] = true, true
		return nil
	}}
	u.agents[end] = start(u.t, u.configs[end])
}

func (u *upsets) hasArrived(name string) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.arrived[name]
}

func (u *upsets) send(end int, deadline time.Duration) (name string) {
	u.count++
	data := content(oneOf(u.rng, 0, 1, 1300, 9000, 9000, 60_000, 60_000, 200_000, 1<<20+1), byte(u.count))
	m := message("far", data)
	m.Kind, m.Deadline, m.DeliverLate = upsetKind, deadline, deadline > 0 && u.rng.IntN(3) == 0
	m.Scheme = oneOf(u.rng, "bcdir", "bcdir", "paper", "stream")
	m.Name = fmt.Sprintf("%d-from%d-%s-%dB-%v-%v", u.count, end, m.Scheme, len(data), deadline, m.DeliverLate)
	u.mu.Lock()
	u.sent[m.Name] = data
	u.mu.Unlock()
	from := u.agents[end]
	u.sends.Go(func() {
		ctx, cancel := context.WithTimeout(u.t.Context(), 5*time.Minute)
		defer cancel()
		_, err := from.Send(ctx, m)
		excused := errors.Is(err, agent.ErrClosed) || errors.Is(err, agent.ErrUnknownPeer) || errors.Is(err, agent.ErrDeadline) && deadline > 0 && !m.DeliverLate
		if !excused && (err != nil || !u.hasArrived(m.Name)) {
			u.t.Errorf("%s: arrived %v, with the error %v", m.Name, u.hasArrived(m.Name), err)
		}
	})
	return m.Name
}

func (u *upsets) cut(link int, out bool) {
	u.ports[0].mute[link].Store(out)
	u.ports[1].mute[link].Store(out)
}

func (u *upsets) step() {
	end, link := u.rng.IntN(2), u.rng.IntN(len(u.metered))
	switch n := u.rng.IntN(21); {
	case n < 4:
		u.send(end, 0)
	case n < 8:
		u.send(end, oneOf(u.rng, 50*ms, 300*ms, 2*time.Second))
	case n < 10:
		u.cut(link, true)
	case n < 12:
		u.ports[end].mute[link].Store(true)
	case n < 16:
		u.cut(link, false)
	case n < 19:
		u.reload(end, u.rng.IntN(len(u.metered)+1))
	case n < 20: // this end forgets its bond, and the other may not hear of that
		must(0, u.agents[end].Reload(agent.Config{}))
		u.reload(end, 1)
	default:
		_ = u.agents[end].Close()
		u.start(end)
	}
	time.Sleep(oneOf(u.rng, 0, 0, 5*ms, 20*ms, 20*ms, 50*ms, 100*ms, 300*ms, time.Second, 4*time.Second) * time.Duration(oneOf(u.rng, 1, 1, 1, 9)))
}

func TestObjectsOutlastRandomUpsetsOnSeveralPaths(t *testing.T) {
	t.Parallel()
	seeds := []uint64{192, 220, 261} // in these an object is on its way twice while its receiver forgets the peer
	for seed := range uint64(*upsetSeeds) {
		seeds = append(seeds, seed)
	}
	for _, seed := range seeds {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				u := newUpsets(t, seed)
				for range 50 {
					u.step()
				}
				u.reload(0, len(u.metered))
				for link, metered := range u.metered {
					u.cut(link, !metered)
				}
				bulk := []string{u.send(0, 0), u.send(1, 0)}
				if time.Sleep(oneOf(u.rng, 5*time.Second, 70*time.Second)); slices.ContainsFunc(bulk, u.hasArrived) {
					t.Errorf("one of %v went by a metered path", bulk)
				}
				for link := range u.metered {
					u.cut(link, false)
				}
				u.sends.Wait()
				u.reload(0, 0)
				u.reload(1, 0)
				if time.Sleep(time.Minute); connected(u.agents[0])+connected(u.agents[1]) > 0 {
					t.Error("a path outlasted its removal")
				}
			})
		})
	}
}
