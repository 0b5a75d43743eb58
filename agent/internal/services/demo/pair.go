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

// pair is a roadside unit that sends to a vehicle, over links of their own.
type pair struct {
	links             []*emu.Link
	vehicle, roadside *agent.Agent
	deadline          time.Duration
}

func newPair(course Course) (p *pair, err error) {
	course.Profile.Seed = seed
	p = &pair{deadline: course.Deadline}
	profiles := []emu.Profile{course.Profile}
	if course.Second != nil {
		profiles = append(profiles, course.Second.Profile.Beside(course.Profile))
	}
	for _, profile := range profiles {
		link, err := emu.New(profile)
		if err != nil {
			p.close()
			return nil, err
		}
		p.links = append(p.links, link)
	}
	roadsidePublic, roadsideKey, _ := ed25519.GenerateKey(nil) // the demo's keys guard nothing, and are never stored
	vehiclePublic, vehicleKey, _ := ed25519.GenerateKey(nil)
	roadside := emu.Join(emu.Roadside, p.links[0], p.links[1:]...)
	paths := make([]agent.Path, len(p.links))
	for i := range paths {
		paths[i] = agent.Path{Address: roadside.Addr(i).String(), Metered: i > 0 && course.Metered}
	}
	p.roadside, err = agent.Start(agent.Config{
		Key: roadsideKey, Conn: roadside, MTU: 1500, Seed: seed,
		Peers: []agent.Peer{{Name: "vehicle", Key: vehiclePublic}},
	})
	if err == nil {
		p.vehicle, err = agent.Start(agent.Config{
			Key: vehicleKey, Conn: emu.Join(emu.Vehicle, p.links[0], p.links[1:]...), MTU: 1500, Seed: seed,
			Peers: []agent.Peer{{Name: "roadside", Key: roadsidePublic, Paths: paths}},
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

// carried returns the UDP payload that both ends have sent on a link.
func carried(link *emu.Link) int64 {
	return link.Stats(emu.Vehicle).Bytes + link.Stats(emu.Roadside).Bytes
}

func (p *pair) close() {
	for _, node := range []*agent.Agent{p.vehicle, p.roadside} {
		if node != nil {
			node.Close()
		}
	}
	for _, link := range p.links {
		link.Close()
	}
}
