package agent_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/radio/emu"
)

// Broadcasts of any size overlap, while vehicles fade, restart and are unpinned. Each object that is
// confirmed arrived once and whole, and one without a deadline fails only for a cause that the test made.
func FuzzBroadcasts(f *testing.F) {
	for seed := range uint64(4) {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, seed uint64) {
		synctest.Test(t, func(t *testing.T) { randomBroadcasts(t, seed) })
	})
}

func randomBroadcasts(t *testing.T, seed uint64) {
	rng := rand.New(rand.NewPCG(seed, 16))
	var mu sync.Mutex
	arrived := map[string]int{}
	const kind = 201
	configs := map[int]agent.Config{}
	c := newConvoy(t, named(oneOf(rng, "near", "mac", "far", "mac-no-retry", "jitter", "reordered"), seed), 2+rng.IntN(4), func(c *agent.Config) {
		c.Limits = agent.Limits{PeerMemory: 4 << 20, NodeMemory: oneOf[int64](rng, 4<<20, 32<<20)}
	}, func(s *seat) {
		fade := emu.Phase{Rate: 12e6, Outage: true, Duration: time.Duration(1+rng.IntN(4000)) * ms}
		s.phases = oneOf(rng, nil, nil, []emu.Phase{{Rate: 12e6, Loss: 0.3}}, []emu.Phase{{Rate: 12e6, Duration: 7 * time.Second}, fade})
		s.deaf = rng.IntN(6) == 0
		s.adjust = func(c *agent.Config) {
			c.Handlers = map[uint8]agent.Handler{kind: func(a agent.Arrival) error {
				if !bytes.Equal(a.Data, content(len(a.Data), a.Name[0])) {
					t.Errorf("%s arrived changed", a.Name)
				}
				mu.Lock()
				defer mu.Unlock()
				arrived[fmt.Sprint("obu", s.number, a.Name)]++
				return nil
			}}
			configs[s.number] = *c
		}
	})
	var senders sync.WaitGroup
	for i := range 8 {
		time.Sleep(time.Duration(rng.IntN(600)) * ms)
		switch rng.IntN(10) {
		case 0:
			_ = c.vehicles[0].Close()
			config, conn := configs[0], must(c.link.AttachApart(emu.Vehicle))
			config.Conn, config.Multicast = conn, conn.Multicast()
			c.vehicles[0] = start(t, config)
		case 1:
			config := c.rsuConfig
			config.Peers = config.Peers[1:]
			must(0, errors.Join(c.rsu.Reload(config), c.rsu.Reload(c.rsuConfig)))
		}
		name, size := string(rune('a'+i)), oneOf(rng, 0, 1200, 1500, 30_000, tile, 400_000, 1<<20+1)
		m := agent.Message{Name: name, Kind: kind, Body: bytes.NewReader(content(size, name[0])), Deadline: oneOf(rng, 0, 0, 80*ms, 300*ms, 3*time.Second), DeliverLate: rng.IntN(3) == 0}
		patience := oneOf(rng, 200*ms, 5*time.Minute, 5*time.Minute, 5*time.Minute)
		ctx, cancel := context.WithTimeout(t.Context(), patience)
		defer cancel()
		deliveries, err := c.rsu.SendAll(ctx, m)
		if err != nil {
			continue // nobody is in range
		}
		senders.Go(func() {
			for d := range deliveries {
				mu.Lock()
				// The first vehicle may restart, or be unpinned, and forget what it has stored.
				if n := arrived[d.To+name]; d.Delivered && n == 0 || n > 1 && d.To != "obu0" {
					t.Errorf("%s arrived %d times at %s: %+v", name, n, d.To, d)
				}
				if mu.Unlock(); d.Err != nil && d.To != "obu0" && patience > time.Second && (m.Deadline == 0 || m.DeliverLate || !errors.Is(d.Err, agent.ErrDeadline)) {
					t.Errorf("%s of %d bytes failed at %s: %v", name, size, d.To, d.Err)
				}
			}
		})
	}
	senders.Wait()
	if status := c.rsu.Status(); status.Broadcast != nil && status.Broadcast.Spoiled > 0 {
		t.Errorf("%d parts were spoiled", status.Broadcast.Spoiled)
	}
}
