package agent_test

import (
	"bytes"
	"context"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/radio/emu"
)

// convoy is a roadside unit and vehicles that each meet losses of their own.
type convoy struct {
	testing.TB
	link      *emu.Link
	rsu       *agent.Agent
	rsuConfig agent.Config
	vehicles  []*agent.Agent
}

// seat is one vehicle's link and config, before it starts.
type seat struct {
	number int
	phases []emu.Phase
	deaf   bool
	adjust func(*agent.Config)
}

func newConvoy(t testing.TB, profile emu.Profile, n int, adjustRSU func(*agent.Config), adjust ...func(*seat)) *convoy {
	c := &convoy{TB: t, link: must(emu.New(profile))}
	t.Cleanup(func() { _ = c.link.Close() })
	roadside := c.link.Attach(emu.Roadside)
	c.rsuConfig = agent.Config{Key: key(250), Conn: roadside, Multicast: roadside.Multicast(), MTU: 1500, Seed: 1, Rate: profile.Phases[0].Rate}
	if profile.MAC != nil {
		c.rsuConfig.Radio = c.link.Driver()
	}
	for i := range n {
		c.rsuConfig.Peers = append(c.rsuConfig.Peers, agent.Peer{Name: fmt.Sprint("obu", i), Key: public(byte(i))})
	}
	if adjustRSU != nil {
		adjustRSU(&c.rsuConfig)
	}
	c.rsu = start(t, c.rsuConfig)
	for i := range n {
		s := seat{number: i, adjust: func(*agent.Config) {}}
		for _, f := range adjust {
			f(&s)
		}
		conn := must(c.link.AttachApart(emu.Vehicle, s.phases...))
		config := agent.Config{
			Key: key(byte(i)), Conn: conn, Multicast: conn.Multicast(), MTU: 1500, Seed: 1, Rate: profile.Phases[0].Rate,
			Peers: []agent.Peer{{Name: "rsu", Key: public(250), Address: roadside.LocalAddr().String()}},
		}
		config.Handlers = map[uint8]agent.Handler{200: func(agent.Arrival) error { return nil }}
		if s.deaf {
			_ = config.Multicast.Close()
		}
		s.adjust(&config)
		c.vehicles = append(c.vehicles, start(t, config))
		time.Sleep(10 * ms)
	}
	time.Sleep(6 * time.Second)
	return c
}

// outcome is what a series of objects to all achieved.
type outcome struct {
	onTime, broadcast float64 // per cent of deliveries
	sent              float64 // by the roadside unit, over the objects' size
	feedback          float64 // packets from each vehicle for each object
	took, airtime     time.Duration
	queue             time.Duration // 95th percentile
}

func (o outcome) String() string {
	return fmt.Sprintf("%.1f%% on time, %.0f%% by broadcast, sent %.3f times, %.1f packets back, %v, %v of air, queue %v",
		o.onTime, o.broadcast, o.sent, o.feedback, o.took.Round(ms), o.airtime.Round(ms), o.queue.Round(ms))
}

// series sends count objects to all, one each interval, and checks what arrives.
func (c *convoy) series(size int, deadline, interval time.Duration, count int) (o outcome) {
	data := content(size, 1)
	ctx, cancel := context.WithCancel(context.Background())
	var senders, receivers sync.WaitGroup
	defer receivers.Wait()
	defer cancel()
	for _, v := range c.vehicles {
		receivers.Go(func() {
			for arrival, err := v.Receive(ctx); err == nil; arrival, err = v.Receive(ctx) {
				if !bytes.Equal(arrival.Data, data) {
					c.Errorf("%s arrived changed", arrival.Name)
				}
			}
		})
	}
	var mu sync.Mutex
	down, up, began, share := c.link.Stats(emu.Roadside), c.link.Stats(emu.Vehicle), time.Now(), 100/float64(count*len(c.vehicles))
	for i := range count {
		time.Sleep(interval * time.Duration(min(i, 1)))
		deliveries := must(c.rsu.SendAll(ctx, agent.Message{Name: "tile", Body: bytes.NewReader(data), Deadline: deadline}))
		senders.Go(func() {
			for d := range deliveries {
				mu.Lock()
				if d.OnTime {
					o.onTime += share
				}
				if d.Broadcast {
					o.broadcast += share
				}
				mu.Unlock()
			}
		})
	}
	senders.Wait()
	down, up = c.link.Stats(emu.Roadside).Sub(down), c.link.Stats(emu.Vehicle).Sub(up)
	o.sent, o.feedback = float64(down.Bytes)/float64(size*count), float64(up.Packets)*share/100
	o.took, o.airtime, o.queue = time.Since(began), down.Airtime+up.Airtime, down.QueueDelay(0.95)
	return o
}
