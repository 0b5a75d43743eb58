package agent_test

import (
	"context"
	"flag"
	"fmt"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
	"github.com/bcdir/bcdir/radio/emu"
)

var soak = flag.Duration("soak", 80*time.Minute, "virtual time for TestSoak")

// visit is a vehicle that comes, exchanges objects, and leaves in mid-transfer without a word.
func (r *road) visit(rsu *unit, number int) (delivered int) {
	name, seed := fmt.Sprint("car", number%150), byte(10+number%150)
	s := &socket{Conn: r.link.Attach(emu.Vehicle)}
	defer s.Conn.Close()
	car := must(agent.Start(agent.Config{
		Key: key(seed), Conn: s, MTU: 1500, Enrolment: enrolment(fleetKey, seed, fleet.OBU, name),
		Peers: []agent.Peer{{Name: "rsu", Key: public(1), Address: rsu.socket.LocalAddr().String()}},
	}))
	defer car.Close()
	go discard(car)
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	time.AfterFunc(2*time.Minute, cancel)
	for _, scheme := range []string{"bcdir", "paper", "stream"} {
		for _, leg := range []struct {
			from *agent.Agent
			to   string
		}{{car, "rsu"}, {rsu.Agent, name}} {
			m := message(leg.to, make([]byte, 20_000))
			m.Scheme, m.Deadline = scheme, 2*time.Second
			if _, err := leg.from.Send(ctx, m); err == nil {
				delivered++
			}
		}
		time.Sleep(5 * time.Second)
	}
	go func() { _, _ = car.Send(ctx, message("rsu", make([]byte, 1<<20+1))) }()
	go func() { _, _ = rsu.Send(ctx, message(name, make([]byte, 100_000))) }()
	time.Sleep(30 * ms)
	s.mute.Store(true)
	return delivered
}

// A roadside unit serves a vehicle a minute, and ends as it stood after the first quarter.
func TestSoak(t *testing.T) {
	long(t)
	synctest.Test(t, func(t *testing.T) {
		r := newRoad(t)
		rsu := r.unit(1, fleet.RSU, "north", func(c *agent.Config) { c.Interface, c.StateDir, c.Inbox = "", t.TempDir(), t.TempDir() })
		go discard(rsu.Agent)
		visits, delivered := int(*soak/time.Minute), 0
		var heaps [2]int64
		var goroutines [2]int
		for i := range visits {
			next := time.After(time.Minute)
			delivered += r.visit(rsu, i)
			<-next
			for j, at := range []int{visits / 4, visits - 1} {
				if i == at {
					synctest.Wait()
					heaps[j], goroutines[j] = heap(), runtime.NumGoroutine()
				}
			}
		}
		t.Logf("%d vehicles, %d of %d objects; heap %d then %d KiB; goroutines %v; %d peers listed",
			visits, delivered, 6*visits, heaps[0]>>10, heaps[1]>>10, goroutines, len(rsu.Status().Peers))
		if heaps[1] > heaps[0]+1<<20 || goroutines[1] > goroutines[0]+2 || delivered < 6*visits*99/100 || len(rsu.Status().Peers) > 12 {
			t.Fail()
		}
		time.Sleep(3 * time.Minute)
	})
}
