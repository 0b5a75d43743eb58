package agent_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
	"github.com/bcdir/bcdir/radio/emu"
)

func TestVehiclesThatDroveOffHoldNobodyUp(t *testing.T) {
	for _, deadline := range []time.Duration{0, time.Minute} {
		synctest.Test(t, func(t *testing.T) {
			r := newRoad(t)
			rsu := r.unit(1, fleet.RSU, "north", func(c *agent.Config) { c.Limits.NodeMemory = 8 << 20 })
			var cars []*unit
			for i := range byte(4) {
				cars = append(cars, r.unit(10+i, fleet.OBU, fmt.Sprint("car", i)))
				cars[i].pass(rsu, 300*ms)
			}
			for i, car := range cars[1:] {
				car.socket.mute.Store(true)
				m := message(fmt.Sprint("car", i+1), make([]byte, 2<<20))
				m.Deadline, m.Scheme = deadline, []string{"bcdir", "stream"}[i%2]
				go func() { _, _ = rsu.Send(t.Context(), m) }()
			}
			time.Sleep(time.Second)
			m := message("car0", make([]byte, 1000))
			m.Deadline = deadline
			if result, _ := cross(t, rsu.Agent, cars[0].Agent, m); result.Delay > 150*ms {
				t.Errorf("with deadline %v it took %v", deadline, result.Delay)
			}
			cars[1].socket.mute.Store(false)
			ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
			defer cancel()
			if got := must(cars[1].Receive(ctx)); got.Size != 2<<20 {
				t.Errorf("the vehicle that came back got %d bytes", got.Size)
			}
		})
	}
}

func TestNoObjectOfALongQueueArrivesTwice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var seen sync.Map
		p := newPair(t, named("near", 1), func(_, rsu *agent.Config) {
			rsu.Handlers = map[uint8]agent.Handler{200: func(a agent.Arrival) error {
				if _, again := seen.Swap(a.Name, true); again {
					t.Errorf("%s arrived twice", a.Name)
				}
				return nil
			}}
		})
		time.Sleep(time.Second)
		time.AfterFunc(75*ms, func() { p.link.SetOutage(true) })
		time.AfterFunc(40*time.Second, func() { p.link.SetOutage(false) })
		var senders sync.WaitGroup
		for i := range 900 {
			senders.Go(func() {
				m := message("rsu", make([]byte, 500))
				m.Name, m.Kind = fmt.Sprint(i), 200
				must(p.obu.Send(t.Context(), m))
			})
		}
		senders.Wait()
	})
}

func TestTheSameObjectSentAgainInAnOutageIsASecondFile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, named("clean", 1), withInboxes(t))
		cross(t, p.obu, p.rsu, message("rsu", []byte("same")))
		p.link.SetOutage(true)
		time.AfterFunc(40*time.Second, func() { p.link.SetOutage(false) })
		must(p.obu.Send(t.Context(), message("rsu", []byte("same"))))
		checkInbox(t, p.rsuConfig.Inbox, map[string][]byte{"object.bin": []byte("same"), "object.1.bin": []byte("same")})
	})
}

func TestAWithdrawnObjectGivesItsMemoryToTheNext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, named("clean", 1))
		ctx, cancel := context.WithTimeout(t.Context(), 1500*ms)
		defer cancel()
		m := message("rsu", make([]byte, 4<<20))
		if _, err := p.obu.Send(ctx, m); !errors.Is(err, context.DeadlineExceeded) {
			t.Fatal(err)
		}
		if result, _ := cross(t, p.obu, p.rsu, m); result.Delay > 12*time.Second || result.SentBytes > 5<<20 {
			t.Fatalf("got %+v", result)
		}
	})
}

func TestAMissIsNeverClaimedForWhatWasStored(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		profile := named("near", 1)
		profile.Jitter = 10 * ms
		p := newPair(t, profile)
		go discard(p.rsu)
		var claimed uint64
		for i := range 400 {
			m := message("rsu", make([]byte, 10_000))
			m.Deadline = time.Duration(20+i%20) * ms
			if result, _ := p.obu.Send(t.Context(), m); result.Delivered || result.Unconfirmed {
				claimed++
			}
			if time.Sleep(100 * ms); p.rsu.Status().Peers[0].Received > claimed {
				t.Fatalf("object %d was stored, and reported as missed", i)
			}
		}
	})
}

func TestAPeerThatIsForEverStoringIsNotWaitedFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn, rsu := rogue(t, "")
		go func() {
			for conn.Send((&wire.Result{Code: wire.Storing}).Append(nil), 0) == nil {
				time.Sleep(100 * ms)
			}
		}()
		time.Sleep(time.Second)
		m, began := message("obu", []byte("x")), time.Now()
		m.Deadline = 200 * ms
		if result, err := rsu.Send(t.Context(), m); !errors.Is(err, agent.ErrDeadline) || !result.Unconfirmed || time.Since(began) > 31*time.Second {
			t.Errorf("%v after %v", err, time.Since(began))
		}
		conn.Close("done")
		time.Sleep(time.Second)
	})
}

func TestClosingRightAfterReceiveStillAnswers(t *testing.T) {
	for range 20 {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t, emu.Profile{RTT: 20 * ms, Phases: []emu.Phase{{Rate: 10e6}}})
			go func() {
				must(p.rsu.Receive(t.Context()))
				_ = p.rsu.Close()
			}()
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			if _, err := p.obu.Send(ctx, message("rsu", []byte("x"))); err != nil {
				t.Fatal(err)
			}
		})
	}
}

func TestARevocationDoesNotWaitBehindBulk(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRoad(t)
		rsu, car := r.unit(1, fleet.RSU, "north", func(c *agent.Config) { c.Airtime.Duty = 0.1 }), r.unit(3, fleet.OBU, "car")
		car.pass(rsu, time.Second)
		go discard(car.Agent)
		for range 120 {
			go func() { _, _ = rsu.Send(t.Context(), message("car", make([]byte, 100_000))) }()
		}
		time.Sleep(time.Second)
		must(rsu.Revoke(must(new(fleet.Revocations).With(key(fleetKey), public(77))).Signed))
		if time.Sleep(5 * time.Second); car.Status().Fleet.Revocations != 1 {
			t.Fatal("the list did not arrive")
		}
	})
}

func TestAPartitionThatMountsLateKeepsTheNewerList(t *testing.T) {
	for _, offerOlder := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			root := t.TempDir()
			mounted, unmounted := filepath.Join(root, "data"), filepath.Join(root, "elsewhere")
			rename := func(from, to string) {
				if err := os.Rename(from, to); err != nil {
					t.Fatal(err)
				}
			}
			if err := os.Mkdir(mounted, 0o755); err != nil {
				t.Fatal(err)
			}
			rsu := newRoad(t).unit(1, fleet.RSU, "north", func(c *agent.Config) { c.StateDir = filepath.Join(mounted, "state") })
			first := must(new(fleet.Revocations).With(key(fleetKey), public(77)))
			must(rsu.Revoke(must(first.With(key(fleetKey), public(78))).Signed))
			_ = rsu.Close()
			rename(mounted, unmounted)
			rsu.Agent = start(t, rsu.config)
			if rename(unmounted, mounted); offerOlder {
				must(rsu.Revoke(first.Signed))
			}
			if time.Sleep(6 * time.Second); rsu.Status().Fleet.Revocations != 2 {
				t.Errorf("list %d is in force", rsu.Status().Fleet.Revocations)
			}
		})
	}
}

func TestAPeerOfTheOtherIPVersionIsAMistake(t *testing.T) {
	config := agent.Config{Key: key(1), Listen: "127.0.0.1:0", Peers: []agent.Peer{{Name: "rsu", Key: public(2), Address: "[::1]:4433"}}}
	if err := config.Check(); err == nil || !strings.Contains(err.Error(), "other IP version") {
		t.Fatalf("got %v", err)
	}
}
