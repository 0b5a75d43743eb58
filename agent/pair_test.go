package agent_test

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/radio/emu"
)

func key(seed byte) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))
}

func public(seed byte) ed25519.PublicKey { return key(seed).Public().(ed25519.PublicKey) }

func content(size int, seed byte) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// long skips a test of many objects in a short run, such as one under the race detector.
func long(t *testing.T) {
	if testing.Short() {
		t.Skip("skipped with -short")
	}
}

func named(name string, seed uint64) emu.Profile {
	profile := must(emu.Named(name))
	profile.Seed = seed
	return profile
}

// pair is a vehicle that dials a roadside unit across an emulated link.
type pair struct {
	link                 *emu.Link
	obu, rsu             *agent.Agent
	obuConfig, rsuConfig agent.Config
}

func newPair(t testing.TB, profile emu.Profile, adjust ...func(obu, rsu *agent.Config)) *pair {
	t.Helper()
	p := &pair{link: must(emu.New(profile))}
	t.Cleanup(func() { _ = p.link.Close() })
	roadside := p.link.Attach(emu.Roadside)
	p.rsuConfig = agent.Config{Key: key(2), Conn: roadside, MTU: 1500, Seed: 2, Peers: []agent.Peer{{Name: "obu", Key: public(1)}}}
	p.obuConfig = agent.Config{
		Key: key(1), Conn: p.link.Attach(emu.Vehicle), MTU: 1500, Seed: 1, Radio: p.link,
		Peers: []agent.Peer{{Name: "rsu", Key: public(2), Address: roadside.LocalAddr().String()}},
	}
	for _, f := range adjust {
		f(&p.obuConfig, &p.rsuConfig)
	}
	p.rsu, p.obu = start(t, p.rsuConfig), start(t, p.obuConfig)
	return p
}

func start(t testing.TB, config agent.Config) *agent.Agent {
	t.Helper()
	a, err := agent.Start(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = a.Close() })
	return a
}

// discard receives and drops objects until the agent is closed.
func discard(a *agent.Agent) {
	for {
		if _, err := a.Receive(context.Background()); err != nil {
			return
		}
	}
}

// tally is what a series of deadline messages achieved.
type tally struct {
	onTime, overhead float64
	delays           []time.Duration
}

// series sends warm and then count objects of 100 KB, one each interval, and tallies the latter.
func (p *pair) series(scheme string, deadline, interval time.Duration, warm, count int) tally {
	return p.seriesOf(100_000, scheme, deadline, interval, warm, count)
}

func (p *pair) seriesOf(size int, scheme string, deadline, interval time.Duration, warm, count int) (sum tally) {
	go discard(p.rsu)
	body := bytes.NewReader(content(size, 1))
	results := make(chan agent.Result, count)
	air := func() int64 { return p.link.Stats(emu.Vehicle).Bytes + p.link.Stats(emu.Roadside).Bytes }
	time.Sleep(2 * time.Second)
	var before int64
	for i := range warm + count {
		if i == warm {
			before = air()
		}
		go func() {
			result, _ := p.obu.Send(context.Background(), agent.Message{To: "rsu", Name: "tile", Body: body, Deadline: deadline, Scheme: scheme})
			if i >= warm {
				results <- result
			}
		}()
		time.Sleep(interval)
	}
	for range count {
		if result := <-results; result.OnTime {
			sum.onTime += 100 / float64(count)
			sum.delays = append(sum.delays, result.Delay)
		}
	}
	sum.overhead = 100 * (float64(air()-before)/float64(count*size) - 1)
	return sum
}
