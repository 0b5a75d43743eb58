package agent_test

import (
	"encoding/json"
	"errors"
	"math"
	"net"
	"testing"
	"testing/synctest"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/radio"
	"github.com/bcdir/bcdir/radio/emu"
)

// steady is a radio with one reading.
type steady radio.Reading

func (s steady) Read(net.Addr) radio.Reading { return radio.Reading(s) }

func TestTheRadioShowsInStatusAndInTheContext(t *testing.T) {
	for _, reading := range []steady{{SINR: 22.5, HasSINR: true, Load: 0.25, HasLoad: true}, {}, {SINR: math.NaN(), HasSINR: true}} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t, named("clean", 1), func(obu, _ *agent.Config) { obu.Radio = reading })
			cross(t, p.obu, p.rsu, message("rsu", []byte("x")))
			s := p.obu.Status().Peers[0]
			text, err := json.Marshal(s)
			if reading.HasLoad && (*s.SINRDB != 22.5 || *s.Load != 0.25 || s.Context["sinr"] != 0.5 || s.Context["has_sinr"] != 1 || s.Context["load"] != 0.25) ||
				!reading.HasLoad && (s.SINRDB != nil || s.Load != nil || s.Context["has_sinr"] != 0) || err != nil {
				t.Errorf("%+v: got %s, %v", reading, text, err)
			}
		})
	}
}

func TestStatusShowsOnlyTheLossThatWasSeen(t *testing.T) {
	for _, c := range []struct {
		loss, least, most float64
		size              int
	}{{0, 0, 0, 1}, {0, 0, 0, 100_000}, {0.1, 0.05, 0.15, 1_000_000}} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t, emu.Profile{RTT: 20 * ms, Phases: []emu.Phase{{Rate: 10e6, Loss: c.loss}}})
			cross(t, p.obu, p.rsu, message("rsu", content(c.size, 1)))
			if got := p.obu.Status().Peers[0].Loss; got < c.least || got > c.most {
				t.Errorf("%+v: got %v", c, got)
			}
		})
	}
}

func TestSaveAndAlive(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, named("clean", 1), func(obu, _ *agent.Config) { obu.StateDir = t.TempDir() })
		for want := uint64(1); want <= 2; want++ {
			cross(t, p.obu, p.rsu, message("rsu", []byte("x")))
			if err := errors.Join(p.obu.Save(), p.obu.Alive(t.Context())); err != nil || p.obu.Status().Policy.SavedRounds != want {
				t.Fatalf("got %+v, %v", p.obu.Status().Policy, err)
			}
		}
		if _ = p.obu.Close(); !errors.Is(p.obu.Alive(t.Context()), agent.ErrClosed) {
			t.Fatal("a stopped agent is alive")
		}
	})
}

func TestCheckNamesTheField(t *testing.T) {
	for field, change := range map[string]func(*agent.Config){
		"Key":               func(c *agent.Config) { c.Key = nil },
		"Listen":            func(c *agent.Config) { c.Listen = "4433" },
		"Scheme":            func(c *agent.Config) { c.Scheme = "fast" },
		"MTU":               func(c *agent.Config) { c.MTU = 9000 },
		"Airtime.Duty":      func(c *agent.Config) { c.Airtime.Duty = math.NaN() },
		"Limits.NodeMemory": func(c *agent.Config) { c.Limits.NodeMemory = 1 },
		"Peers":             func(c *agent.Config) { c.Peers = []agent.Peer{{Name: "../x", Key: public(2)}} },
	} {
		config := agent.Config{Key: key(1), Listen: "127.0.0.1:0"}
		change(&config)
		if e, ok := errors.AsType[*agent.ConfigError](config.Check()); !ok || e.Field != field {
			t.Errorf("%s: got %v", field, config.Check())
		}
	}
}
