package trial

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"math"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/board/gpsd"
	"github.com/bcdir/bcdir/radio"
	"github.com/bcdir/bcdir/radio/emu"
)

const ms = Millis(time.Millisecond)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func key(seed byte) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))
}

type end struct {
	*Service
	node *agent.Agent
}

func (e end) stop() {
	_ = e.node.Close()
	e.Close()
}

// track is a vehicle and a roadside unit, 40 ms apart.
type track struct {
	t        *testing.T
	link     *emu.Link
	roadside net.PacketConn
	obu, rsu end
}

// kept outlives an agent, so that the next has the same address.
type kept struct{ *emu.Conn }

func (kept) Close() error { return nil }

func onTrack(t *testing.T, options Options, test func(*track)) {
	synctest.Test(t, func(t *testing.T) {
		phase := emu.Phase{Rate: 10e6, Reading: radio.Reading{SINR: 21, HasSINR: true, Load: 0.25, HasLoad: true}}
		k := &track{t: t, link: must(emu.New(emu.Profile{RTT: 40 * time.Millisecond, Phases: []emu.Phase{phase}}))}
		defer k.link.Close()
		k.roadside = kept{k.link.Attach(emu.Roadside)}
		k.startRSU(options)
		k.obu = k.start(options, agent.Config{
			Name: "car", Key: key(1), Conn: k.link.Attach(emu.Vehicle), Radio: k.link,
			Peers: []agent.Peer{{Name: "rsu", Key: key(2).Public().(ed25519.PublicKey), Address: k.roadside.LocalAddr().String()}},
		})
		defer func() { k.obu.stop(); k.rsu.stop() }()
		test(k)
	})
}

func (k *track) startRSU(options Options) {
	k.rsu = k.start(options, agent.Config{Key: key(2), Conn: k.roadside, Peers: []agent.Peer{{Name: "obu", Key: key(1).Public().(ed25519.PublicKey)}}})
}

func (k *track) start(options Options, config agent.Config) end {
	config.MTU, config.Seed = 1500, 1
	s := New(&config, options)
	node := must(agent.Start(config))
	s.Attach(node)
	return end{s, node}
}

// run returns the log, and its messages by seq. It checks that each has one record.
func (k *track) run(plan Plan) (log, messages []Line, err error) {
	plan.To = "rsu"
	err = k.obu.Run(context.Background(), plan, func(line Line) error {
		if log = append(log, line); line.Record != nil {
			messages = append(messages, line)
		}
		return nil
	})
	slices.SortFunc(messages, func(a, b Line) int { return a.Seq - b.Seq })
	for i, m := range messages {
		if m.Seq != i+1 {
			k.t.Fatalf("record %d has seq %d", i+1, m.Seq)
		}
	}
	return log, messages, err
}

func logText(line Line) string { return string(must(json.Marshal(line))) }

var serving = Options{Version: "v9", Serve: true}

func TestSchemesAndDirectionsAlternateAndAreMeasured(t *testing.T) {
	options := serving
	options.Position = func() (gpsd.Fix, error) { return gpsd.Fix{Latitude: 1.5, Longitude: -2, Speed: 9, HasSpeed: true}, nil }
	onTrack(t, options, func(k *track) {
		time.Sleep(time.Second)
		air := func() int64 { return k.link.Stats(emu.Vehicle).Bytes + k.link.Stats(emu.Roadside).Bytes }
		before := air()
		log, messages, err := k.run(Plan{Direction: Both, Schemes: []string{"bcdir", "stream/reno"}, Size: 20_000, Count: 12})
		if first, last := log[0], log[len(log)-1]; err != nil || len(messages) != 12 || first.Version != "v9" || first.Node != "car" || first.Settings.Interval != 400*ms || last.Reason != "done" {
			t.Fatalf("%v, %d records, from %s to %s", err, len(messages), logText(first), logText(last))
		}
		var counted int64
		for i, m := range messages {
			coded := i%2 == 0
			if m.Scheme != []string{"bcdir/radio", "stream/reno"}[i%2] || m.Direction != []string{Up, Down}[i/2%2] || m.At != Millis(i)*400*ms ||
				!m.OnTime || *m.Delay < 35*ms || *m.Delay > 60*ms || *m.Overhead < 0.01 || *m.Overhead > 0.3 || *m.RTT < 40 || *m.RTT > 60 ||
				*m.SINR != 21 || *m.Load != 0.25 || *m.Latitude != 1.5 || *m.Speed != 9 || (m.Action != "") != coded || (m.Loss != nil) != coded {
				t.Error(logText(m))
			}
			counted += *m.AirBytes
		}
		if share := float64(counted) / float64(air()-before); share < 0.95 || share > 1 {
			t.Errorf("the records hold %.3f of the link's own count of bytes", share)
		}
		if rounds := k.obu.node.Status().Policy.Rounds + k.rsu.node.Status().Policy.Rounds; rounds != 6 {
			t.Errorf("the bandits learned from %d rounds, and not from the 6 coded messages alone", rounds)
		}
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		if a, err := k.rsu.node.Receive(ctx); err == nil {
			t.Errorf("%s was kept", a.Name)
		}
	})
}

func TestOutagesAndRestartsAreData(t *testing.T) {
	for name, c := range map[string]struct {
		length time.Duration
		begin  func(*track)
		end    func(*track)
	}{
		"short outage": {3 * time.Second, func(k *track) { k.link.SetOutage(true) }, func(k *track) { k.link.SetOutage(false) }},
		"long outage":  {45 * time.Second, func(k *track) { k.link.SetOutage(true) }, func(k *track) { k.link.SetOutage(false) }},
		"restart":      {3 * time.Second, func(k *track) { k.rsu.stop() }, func(k *track) { k.startRSU(serving) }},
	} {
		t.Run(name, func(t *testing.T) {
			onTrack(t, serving, func(k *track) {
				time.Sleep(time.Second)
				ended := make(chan struct{})
				go func() {
					defer close(ended)
					time.Sleep(orderLead + 2100*time.Millisecond)
					c.begin(k)
					time.Sleep(c.length)
					c.end(k)
				}()
				over := Millis(c.length) + 2100*ms
				plan := Plan{Direction: Both, Schemes: []string{"bcdir", "stream"}, Size: 2000, Interval: 250 * ms, Duration: over + 7900*ms}
				_, messages, err := k.run(plan)
				if <-ended; err != nil || len(messages) != int(plan.Duration/plan.Interval) {
					t.Fatalf("%d records, %v", len(messages), err)
				}
				for i, m := range messages {
					out, recovering := m.At > 2100*ms && m.At < over-250*ms, m.At >= over-250*ms && m.At < over+4000*ms
					if m.At != Millis(i)*plan.Interval || !recovering && (m.OnTime == out || m.Outage != out || (m.Delay == nil) != out) {
						t.Error(logText(m))
					}
				}
			})
		})
	}
}

func TestSchemesNeverOverlap(t *testing.T) {
	onTrack(t, serving, func(k *track) {
		plan := Plan{Schemes: []string{"bcdir", "stream/reno"}, Size: 30_000, Count: 8, Interval: 5 * ms}
		_, messages, _ := k.run(plan)
		for i, m := range messages[1:] {
			if last := messages[i]; m.At < last.At+*last.Delay || m.At > last.At+200*ms {
				t.Errorf("%s\nfollows %s", logText(m), logText(last))
			}
		}
		plan.Direction = Down
		if log, _, err := k.run(plan); err != nil || log[0].Settings.Interval != 200*ms {
			t.Errorf("%v: %s", err, logText(log[0]))
		}
		plan.Direction, plan.Schemes = Up, nil
		if _, messages, _ = k.run(plan); messages[7].At != 35*ms {
			t.Errorf("one scheme was held back: %s", logText(messages[7]))
		}
	})
}

func TestLateDeliveryIsRecordedAndBounded(t *testing.T) {
	onTrack(t, serving, func(k *track) {
		_, messages, _ := k.run(Plan{Direction: Both, Size: 50_000, Count: 2, Deadline: 30 * ms, Interval: 500 * ms, Late: "deliver"})
		for _, m := range messages {
			if m.OnTime || m.Delay == nil || *m.Delay < 60*ms {
				t.Error(logText(m))
			}
		}
		k.link.SetOutage(true)
		if _, messages, err := k.run(Plan{Size: 100, Count: 2, Late: "deliver"}); err != nil || len(messages) != 2 || messages[1].Delay != nil || messages[1].Error != "" {
			t.Errorf("%v: %s", err, logText(messages[1]))
		}
	})
}

func TestStopKeepsTheMessageUnderWayAndEndsTheFarEnd(t *testing.T) {
	onTrack(t, serving, func(k *track) {
		time.Sleep(time.Second)
		time.AfterFunc(orderLead+810*time.Millisecond, func() {
			if err := k.obu.Run(context.Background(), Plan{To: "rsu"}, nil); !errors.Is(err, agent.ErrBusy) {
				t.Errorf("a second trial: %v", err)
			}
			k.obu.Stop("rsu")
		})
		log, messages, err := k.run(Plan{Direction: Down, Size: 10_000})
		if err != nil || len(messages) != 3 || !messages[2].OnTime || log[len(log)-1].Reason != "stopped" {
			t.Fatalf("%v, %d records", err, len(messages))
		}
		before := k.link.Stats(emu.Roadside).Bytes
		if time.Sleep(5 * time.Second); k.link.Stats(emu.Roadside).Bytes-before > 5000 {
			t.Error("the far end went on")
		}
	})
}

func TestTheFarEndRefusesWhatIsOutOfBounds(t *testing.T) {
	onTrack(t, Options{}, func(k *track) {
		if log, _, err := k.run(Plan{Direction: Down}); !errors.Is(err, agent.ErrRefused) || !strings.Contains(err.Error(), "trial.serve") || log != nil {
			t.Errorf("switched off: %v, %d lines", err, len(log))
		}
	})
	onTrack(t, serving, func(k *track) {
		if _, _, err := k.run(Plan{Direction: Down, Interval: 50 * ms}); err == nil || !strings.Contains(err.Error(), "16.0 Mbit/s, over the far end's link.rate of 12Mbit/s") {
			t.Errorf("too fast: %v", err)
		}
		for body, want := range map[string]string{
			`{"plan":{"direction":"down","bytes":5000000}}`: "limit of 4MiB", `{"plan":{"direction":"down","interval_ms":1}}`: "outside 10ms",
			`{"plan":{"direction":"down","duration_ms":1e9}}`: "over 24h", `{"plan":{}}`: "no downlink", `{"at_ms":1e300}`: "not a time", `[`: "cannot read",
		} {
			if err := k.rsu.takeOrder(agent.Arrival{From: "obu", Data: []byte(body)}); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%s: %v", body, err)
			}
		}
	})
}

func TestTheFarEndStopsByItselfAndKeepsToItsRate(t *testing.T) {
	onTrack(t, serving, func(k *track) {
		time.Sleep(time.Second)
		place := func(id uint32, plan Plan) {
			if err := k.rsu.takeOrder(agent.Arrival{From: "obu", Data: must(json.Marshal(order{ID: id, Plan: plan, Last: math.MaxInt32}))}); err != nil {
				t.Fatal(err)
			}
		}
		place(1, Plan{Direction: Down, Size: 1000, Interval: 1000 * ms})
		time.Sleep(time.Minute)
		k.rsu.mu.Lock()
		served := len(k.rsu.serving)
		k.rsu.mu.Unlock()
		if got := k.rsu.node.Status().Policy.Rounds; got != 10 || served != 0 {
			t.Errorf("%d objects came of one order, and %d served trials are left", got, served)
		}
		e := &servedTrial{sender: sender{plan: must(Plan{To: "obu", Direction: Down, Size: 150_000}.Complete("bcdir"))}, last: 1, expiry: time.Now().Add(lease), epoch: time.Now()}
		allowed := 0
		for range 100 { // as if each were the first of a new trial
			if _, wait := k.rsu.next(e, 1); wait == 0 {
				allowed++
			}
		}
		if allowed != 11 {
			t.Errorf("%d messages of 0.1 s each were allowed at once", allowed)
		}
	})
}

func TestPlansAreChecked(t *testing.T) {
	for want, plan := range map[string]Plan{
		"not up, down or both": {Direction: "left"}, "neither drop": {Late: "x"}, "given twice": {Schemes: []string{"bcdir", "bcdir/radio"}},
		"unknown scheme": {Schemes: []string{"x"}}, "1ms to 1m": {Deadline: 61_000 * ms}, "1 to 216000": {Count: 216_001},
	} {
		if _, err := plan.Complete("bcdir"); !errors.Is(err, agent.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", want, err)
		}
	}
}
