package demo

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"fmt"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/radio/emu"
)

// pair is a roadside unit that sends to a vehicle, over a link of their own.
type pair struct {
	link              *emu.Link
	vehicle, roadside *agent.Agent
	deadline          time.Duration
}

func newPair(course Course) (p *pair, err error) {
	course.Profile.Seed = seed
	p = &pair{deadline: course.Deadline}
	if p.link, err = emu.New(course.Profile); err != nil {
		return nil, err
	}
	roadsidePublic, roadsideKey, _ := ed25519.GenerateKey(nil) // the system's generator cannot fail
	vehiclePublic, vehicleKey, _ := ed25519.GenerateKey(nil)
	roadside := p.link.Attach(emu.Roadside)
	p.roadside, err = agent.Start(agent.Config{
		Key: roadsideKey, Conn: roadside, MTU: 1500, Seed: seed,
		Peers: []agent.Peer{{Name: "vehicle", Key: vehiclePublic}},
	})
	if err == nil {
		p.vehicle, err = agent.Start(agent.Config{
			Key: vehicleKey, Conn: p.link.Attach(emu.Vehicle), MTU: 1500, Seed: seed,
			Peers: []agent.Peer{{Name: "roadside", Key: roadsidePublic, Address: roadside.LocalAddr().String()}},
		})
	}
	if err != nil {
		p.close()
		return nil, err
	}
	return p, nil
}

// send delivers a tile, however late, and compares what arrived with it.
func (p *pair) send(ctx context.Context, scheme string, n int, tile []byte) (agent.Result, error) {
	name := fmt.Sprintf("tile-%d", n)
	result, err := p.roadside.Send(ctx, agent.Message{
		To: "vehicle", Name: name, Body: bytes.NewReader(tile), Deadline: p.deadline, DeliverLate: true, Scheme: scheme,
	})
	var arrival agent.Arrival
	if err == nil {
		arrival, err = p.vehicle.Receive(ctx)
	}
	if err != nil {
		return result, fmt.Errorf("%s: %s: %w", scheme, name, err)
	}
	if arrival.Name != name || !bytes.Equal(arrival.Data, tile) {
		return result, fmt.Errorf("%s: %s arrived with other bytes than were sent", scheme, name)
	}
	return result, nil
}

// bytes returns the UDP payload that both ends have sent.
func (p *pair) bytes() int64 {
	return p.link.Stats(emu.Vehicle).Bytes + p.link.Stats(emu.Roadside).Bytes
}

func (p *pair) close() {
	for _, node := range []*agent.Agent{p.vehicle, p.roadside} {
		if node != nil {
			node.Close()
		}
	}
	p.link.Close()
}
