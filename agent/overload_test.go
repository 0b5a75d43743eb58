package agent_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
	"github.com/bcdir/bcdir/radio/emu"
)

// mix is objects drawn at random from some sizes and deadlines.
type mix struct {
	sizes     []int
	deadlines []time.Duration
	// These are the shares that are wanted even late, and that their callers withdraw.
	late, withdrawn float64
	to              string
	interval, span  time.Duration
}

// sending is one object of a mix, and what its caller was told.
type sending struct {
	agent.Message
	result agent.Result
	err    error
}

// send offers the mix, with a name of its own for each object, and waits for every answer.
func (x mix) send(from *agent.Agent) []*sending {
	rng, data := rand.New(rand.NewPCG(1, 2)), content(slices.Max(x.sizes), 1)
	all := make([]*sending, x.span/x.interval)
	var callers sync.WaitGroup
	defer callers.Wait()
	for i := range all {
		s := &sending{Message: message(cmp.Or(x.to, "rsu"), data[:x.sizes[rng.IntN(len(x.sizes))]])}
		s.Name, s.Deadline, s.DeliverLate = fmt.Sprint(i), x.deadlines[rng.IntN(len(x.deadlines))], rng.Float64() < x.late
		patience := 2 * time.Minute
		if all[i] = s; rng.Float64() < x.withdrawn {
			patience = time.Duration(rng.IntN(300)) * ms
		}
		callers.Go(func() {
			ctx, cancel := context.WithTimeout(context.Background(), patience)
			defer cancel()
			s.result, s.err = from.Send(ctx, s.Message)
		})
		time.Sleep(x.interval)
	}
	return all
}

// arrivals counts what a node receives, by name. The function that it returns closes the node.
func arrivals(a *agent.Agent) func() map[string]int {
	counts, done := map[string]int{}, make(chan struct{})
	go func() {
		defer close(done)
		for arrival, err := a.Receive(context.Background()); err == nil; arrival, err = a.Receive(context.Background()) {
			counts[arrival.Name]++
		}
	}()
	return func() map[string]int {
		_ = a.Close()
		<-done
		return counts
	}
}

// audit checks that what callers were told agrees with what arrived and with the status. It returns how many were on time.
func audit(t *testing.T, all []*sending, arrived map[string]int, status agent.PeerStatus) (onTime int) {
	t.Helper()
	var delivered, missed, shed uint64
	for _, s := range all {
		if n := arrived[s.Name]; n > 1 || n == 0 && s.err == nil {
			t.Fatalf("object %s arrived %d times, and its caller was told %v", s.Name, n, s.err)
		}
		switch {
		case s.result.OnTime:
			delivered, onTime = delivered+1, onTime+1
		case s.err == nil:
			delivered, missed = delivered+1, missed+1
		case errors.Is(s.err, agent.ErrShed), errors.Is(s.err, agent.ErrBusy) && s.Deadline > 0:
			shed, missed = shed+1, missed+1
		case errors.Is(s.err, agent.ErrDeadline):
			missed++
		}
	}
	if status.Sending != 0 || status.Delivered != delivered || status.Missed != missed || status.Shed != shed {
		t.Errorf("%d were delivered, %d missed and %d shed, but the status is %+v", delivered, missed, shed, status)
	}
	return onTime
}

func TestUnderAMixedOverloadNothingArrivesTwiceAndAllIsCounted(t *testing.T) {
	long(t)
	for name, x := range map[string]mix{
		"small":           {sizes: []int{0, 1, 1000, 5000}, deadlines: []time.Duration{0, 100 * ms, time.Second, time.Hour}, late: 0.3, withdrawn: 0.1, interval: ms, span: 3 * time.Second},
		"small with bulk": {sizes: []int{100}, deadlines: []time.Duration{0, 400 * ms, 400 * ms, 400 * ms}, interval: ms / 3, span: 2 * time.Second},
		"large":           {sizes: []int{0, 30_000, 1_500_000}, deadlines: []time.Duration{0, 200 * ms, 5 * time.Second, time.Hour}, late: 0.3, withdrawn: 0.1, interval: 100 * ms, span: 3 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			synctest.Test(t, func(t *testing.T) {
				p := newPair(t, named("far", 1), func(obu, rsu *agent.Config) {
					obu.Limits = agent.Limits{PeerMemory: 4 << 20, NodeMemory: 4 << 20}
					rsu.Limits = obu.Limits
				})
				arrived := arrivals(p.rsu)
				all := x.send(p.obu)
				// No room has leaked at either end if the largest object still gets through.
				if _, err := p.obu.Send(t.Context(), message("rsu", make([]byte, 2_090_000))); err != nil {
					t.Error(err)
				}
				status := p.obu.Status().Peers[0]
				status.Delivered--
				audit(t, all, arrived(), status)
			})
		})
	}
}

func TestAnOverloadOfEmptyObjectsIsShedLikeAnyOther(t *testing.T) {
	long(t)
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, named("near", 1))
		arrived := arrivals(p.rsu)
		time.Sleep(time.Second)
		all := mix{sizes: []int{0}, deadlines: []time.Duration{200 * ms}, interval: ms / 10, span: 500 * ms}.send(p.obu)
		if onTime := audit(t, all, arrived(), p.obu.Status().Peers[0]); onTime < 2000 {
			t.Errorf("%d of %d are on time", onTime, len(all))
		}
	})
}

func TestWhatIsRefusedOnItsWayToTheCurrentRSUIsCounted(t *testing.T) {
	long(t)
	synctest.Test(t, func(t *testing.T) {
		r := newRoad(t)
		north, car := r.unit(1, fleet.RSU, "north"), r.unit(3, fleet.OBU, "car")
		arrived := arrivals(north.Agent)
		car.pass(north, time.Second)
		all := mix{to: agent.CurrentRSU, sizes: []int{100}, deadlines: []time.Duration{time.Minute}, interval: time.Microsecond, span: 1200 * time.Microsecond}.send(car.Agent)
		if onTime := audit(t, all, arrived(), car.Status().Peers[0]); onTime == len(all) {
			t.Error("none was refused")
		}
	})
}

func TestAnOverloadOutlastsACrashOfThePeerAndEndsWithClose(t *testing.T) {
	long(t)
	synctest.Test(t, func(t *testing.T) {
		p, _, crash := crashable(t, named("near", 1))
		x := mix{sizes: []int{1000, 100_000, 200_000}, deadlines: []time.Duration{0, 500 * ms, 500 * ms, 500 * ms}, late: 0.1, interval: 40 * ms, span: 8 * time.Second}
		time.AfterFunc(2*time.Second, crash)
		time.AfterFunc(x.span, func() { _ = p.obu.Close() })
		began := time.Now()
		all := x.send(p.obu)
		if took := time.Since(began); took > x.span+time.Second {
			t.Errorf("the last caller was answered %v after Close", took-x.span)
		}
		arrived := map[string]int{}
		for _, path := range files(p.rsuConfig.Inbox) {
			arrived[filepath.Base(path)]++
		}
		audit(t, all, arrived, p.obu.Status().Peers[0])
		for _, s := range all {
			if delete(arrived, s.Name); s.err != nil && !errors.Is(s.err, agent.ErrDeadline) && !errors.Is(s.err, agent.ErrClosed) {
				t.Errorf("object %s: %v", s.Name, s.err)
			}
		}
		if len(arrived) > 0 {
			t.Errorf("these are second copies: %v", arrived)
		}
		if after := all[len(all)*3/4:]; !slices.ContainsFunc(after, func(s *sending) bool { return s.result.OnTime && s.Deadline > 0 }) {
			t.Error("no deadline was met after the crash")
		}
	})
}

func TestAStreamThatLosesItsRoomAtTheReceiverGoesAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, named("clean", 1), func(_, rsu *agent.Config) { rsu.Limits.PeerMemory = 4 << 20 })
		m := message("rsu", make([]byte, 1<<20))
		m.Scheme = "stream"
		for range 3 { // these stay in the receiver's memory
			must(p.obu.Send(t.Context(), m))
		}
		time.AfterFunc(300*ms, func() {
			urgent := message("rsu", make([]byte, 1000))
			urgent.Deadline = 200 * ms
			if _, err := p.obu.Send(t.Context(), urgent); err != nil {
				t.Error(err)
			}
			discard(p.rsu)
		})
		m.Deadline = time.Hour
		if _, err := p.obu.Send(t.Context(), m); err != nil {
			t.Error(err)
		}
	})
}

func TestAnObjectInMemoryDoesNotLoseItsRoomToItsOwnParts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, emu.Profile{RTT: 100 * ms, Phases: []emu.Phase{{Rate: 100e6}}})
		go discard(p.rsu)
		m := message("rsu", make([]byte, 6_280_000))
		m.Deadline = time.Hour
		if result, err := p.obu.Send(t.Context(), m); err != nil || result.SentBytes > m.Body.Size()*3/2 {
			t.Errorf("it took %d bytes on the air: %v", result.SentBytes, err)
		}
	})
}
