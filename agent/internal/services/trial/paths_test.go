package trial

import (
	"context"
	"crypto/ed25519"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/radio/emu"
)

func public(seed byte) ed25519.PublicKey { return key(seed).Public().(ed25519.PublicKey) }

func cleanLink(t *testing.T, rtt time.Duration) *emu.Link {
	link := must(emu.New(emu.Profile{RTT: rtt, Phases: []emu.Phase{{Rate: 10e6}}}))
	t.Cleanup(func() { _ = link.Close() })
	return link
}

func TestRecordsSayWhatEachPathCarried(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		k, cellular := &track{t: t, link: cleanLink(t, 10*time.Millisecond)}, cleanLink(t, 50*time.Millisecond)
		roadside := emu.Join(emu.Roadside, k.link, cellular)
		k.roadside = roadside
		k.startRSU(serving)
		k.obu = k.start(serving, agent.Config{Key: key(1), Conn: emu.Join(emu.Vehicle, k.link, cellular), Peers: []agent.Peer{{
			Name: "rsu", Key: public(2), Address: roadside.Addr(0).String(), Paths: []agent.Path{{Address: roadside.Addr(1).String(), Metered: true}},
		}}})
		defer func() { k.obu.stop(); k.rsu.stop() }()
		time.Sleep(2 * time.Second)
		time.AfterFunc(orderLead+3800*time.Millisecond, func() { k.link.SetOutage(true) })
		_, messages, err := k.run(Plan{Direction: Both, Size: 20_000, Count: 20, Interval: 1000 * ms, Deadline: 400 * ms})
		if err != nil || len(messages) != 20 {
			t.Fatalf("%d records, %v", len(messages), err)
		}
		for i, m := range messages {
			if !m.OnTime || m.Error != "" || m.Peer != "" || len(m.Paths) != 2 || m.Paths[0].Metered || !m.Paths[1].Metered {
				t.Fatal(logText(m))
			}
			radio, paid := m.Paths[0], m.Paths[1]
			if i < 4 && (*radio.AirBytes < 20_000 || *paid.AirBytes > 1000 || *radio.RTT > 30 || *paid.RTT < 50) ||
				i >= 4 && *paid.AirBytes < 20_000 || i >= 10 && (radio.Connected || radio.RTT != nil) {
				t.Error(logText(m))
			}
		}
	})
}

// roamer stands in for discovery, which needs multicast, and chooses among pinned peers.
type roamer struct {
	*agent.Agent
	current *atomic.Pointer[string]
}

func (r roamer) Status() agent.Status {
	return agent.Status{Fleet: &agent.FleetStatus{CurrentRSU: *r.current.Load()}}
}

func (r roamer) Send(ctx context.Context, m agent.Message) (agent.Result, error) {
	if m.To == agent.CurrentRSU {
		if m.To = *r.current.Load(); m.To == "" {
			time.Sleep(m.Deadline)
			return agent.Result{}, agent.ErrDeadline
		}
	}
	return r.Agent.Send(ctx, m)
}

// The unit that was left stays in reach, as a pinned one may, so it has to be told to stop.
func TestATrialFollowsTheVehicle(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		k := &track{t: t, link: cleanLink(t, 10*time.Millisecond)}
		units, car := map[string]end{}, agent.Config{Key: key(1), Conn: k.link.Attach(emu.Vehicle)}
		for i, name := range []string{"north", "south", "closed"} {
			conn := k.link.Attach(emu.Roadside)
			units[name] = k.start(Options{Serve: name != "closed"}, agent.Config{Key: key(byte(2 + i)), Conn: conn, Peers: []agent.Peer{{Name: "obu", Key: public(1)}}})
			defer units[name].stop()
			car.Peers = append(car.Peers, agent.Peer{Name: name, Key: public(byte(2 + i)), Address: conn.LocalAddr().String()})
		}
		k.obu = k.start(serving, car)
		defer k.obu.stop()
		if err := k.obu.Run(t.Context(), Plan{To: agent.CurrentRSU}, nil); !errors.Is(err, agent.ErrUnknownPeer) {
			t.Errorf("without discovery: %v", err)
		}
		route, node := []string{"north", "south", "", "closed", "north"}, roamer{k.obu.node, new(atomic.Pointer[string])}
		k.obu.config.Interface = "wave0"
		k.obu.Attach(node)
		node.current.Store(&route[0])
		time.Sleep(time.Second)
		for i := 1; i < len(route); i++ { // each unit has 8 messages
			time.AfterFunc(orderLead+time.Duration(i)*4*time.Second-200*time.Millisecond, func() {
				node.current.Store(&route[i])
				if err := k.obu.Run(t.Context(), Plan{To: "south"}, nil); !errors.Is(err, agent.ErrBusy) {
					t.Errorf("a second trial: %v", err)
				}
			})
		}
		var notes []string
		messages := 0
		err := k.obu.Run(t.Context(), Plan{To: agent.CurrentRSU, Direction: Both, Size: 10_000, Count: 40, Interval: 500 * ms}, func(m Line) error {
			if m.Kind == "note" {
				notes = append(notes, m.Text)
			} else if m.Record != nil {
				messages++
				unit := route[(m.Seq-1)/8]
				if unit == "" && m.Direction == Down {
					unit = "south" // it goes on until another is chosen
				}
				if served := unit != "" && (unit != "closed" || m.Direction == Up); m.Peer != unit || m.OnTime != served || (m.Overhead != nil) != served {
					t.Error(logText(m))
				}
			}
			return nil
		})
		if err != nil || messages != 40 || len(notes) != 1 || !strings.Contains(notes[0], "closed") {
			t.Errorf("%d records, with the notes %q: %v", messages, notes, err)
		}
		if north, south := units["north"].node.Status().Policy.Rounds, units["south"].node.Status().Policy.Rounds; north != 8 || south != 8 {
			t.Errorf("north sent %d objects and south %d, and 8 were due from each", north, south)
		}
	})
}
