// Package convoy measures one roadside unit that serves many vehicles, with the agent
// that ships, in virtual time. Each vehicle meets the link's losses apart from the others.
package convoy

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/radio/emu"
)

const (
	// settleTime is for every vehicle to connect, before anything is counted.
	settleTime = 6 * time.Second
	// packetOverhead is what the link adds to a UDP payload.
	packetOverhead = 48
	// MaxVehicles keeps the vehicles' keys apart from the others.
	MaxVehicles = 250
)

// The keys, after those of the vehicles.
const (
	rsuKey = MaxVehicles + iota
	releaseKey
)

// Plan is what every case has in common. Its link must have one phase.
type Plan struct {
	Link     emu.Profile
	Vehicles int
	Size     int64
	// Broadcast gives each node a multicast socket. The control lacks only that.
	Broadcast bool
	Seed      uint64
}

// Outcome is what one run took, for one image or one tile.
type Outcome struct {
	// Sent is the roadside unit's UDP payload over the size, and Multicast the share of that which was broadcast.
	Sent, Multicast float64
	// Feedback is the packets that each vehicle sent.
	Feedback float64
	// Time lasts until the last vehicle has it. Airtime is that of both directions.
	Time, Airtime time.Duration
	// Served counts the images that were staged, or the tiles that arrived on time, out of Wanted.
	Served, Wanted int
	// InRange and Passes are the means that a passing vehicle needed.
	InRange time.Duration
	Passes  float64
}

func key(number int) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{byte(number)}, ed25519.SeedSize))
}

func public(number int) ed25519.PublicKey { return key(number).Public().(ed25519.PublicKey) }

// road is one run's link.
type road struct {
	Plan
	link     *emu.Link
	roadside *emu.Conn
	// Counting began at this time, with these totals.
	began    time.Time
	down, up emu.Stats
}

func (p Plan) open() (*road, error) {
	p.Link.Seed = p.Seed
	link, err := emu.New(p.Link)
	if err != nil {
		return nil, err
	}
	return &road{Plan: p, link: link, roadside: link.Attach(emu.Roadside), began: time.Now()}, nil
}

func (r *road) config(number int, conn *emu.Conn) agent.Config {
	c := agent.Config{Key: key(number), Conn: conn, MTU: 1500, Rate: r.Link.Phases[0].Rate, Seed: r.Seed<<8 + uint64(number) + 1}
	if r.Broadcast {
		c.Multicast = conn.Multicast()
	}
	return c
}

func (r *road) rsuConfig() agent.Config {
	c := r.config(rsuKey, r.roadside)
	if r.Link.MAC != nil {
		c.Radio = r.link.Driver()
	}
	for i := range r.Vehicles {
		c.Peers = append(c.Peers, agent.Peer{Name: fmt.Sprint("obu-", i), Key: public(i)})
	}
	return c
}

// vehicleConfig attaches a vehicle. With no phases of its own, it is always in range.
func (r *road) vehicleConfig(i int, phases ...emu.Phase) (agent.Config, error) {
	conn, err := r.link.AttachApart(emu.Vehicle, phases...)
	if err != nil {
		return agent.Config{}, err
	}
	c := r.config(i, conn)
	c.Peers = []agent.Peer{{Name: "rsu", Key: public(rsuKey), Address: r.roadside.LocalAddr().String()}}
	return c, nil
}

// settle lets the vehicles connect, and then starts to count.
func (r *road) settle() {
	time.Sleep(settleTime)
	r.began, r.down, r.up = time.Now(), r.link.Stats(emu.Roadside), r.link.Stats(emu.Vehicle)
}

// spent is what has been counted, for each of so many objects.
func (r *road) spent(objects int) Outcome {
	down, up := r.link.Stats(emu.Roadside).Sub(r.down), r.link.Stats(emu.Vehicle).Sub(r.up)
	airtime := down.Airtime + up.Airtime
	if r.Link.MAC == nil {
		bits := 8 * (down.Bytes + up.Bytes + packetOverhead*(down.Packets+up.Packets))
		airtime = time.Duration(float64(bits) / float64(r.Link.Phases[0].Rate) * float64(time.Second))
	}
	return Outcome{
		Sent: float64(down.Bytes) / float64(r.Size) / float64(objects), Multicast: float64(down.Multicast) / float64(max(down.Bytes, 1)),
		Feedback: float64(up.Packets) / float64(r.Vehicles*objects),
		Time:     time.Since(r.began), Airtime: airtime / time.Duration(objects), Wanted: r.Vehicles * objects,
	}
}
