package agent_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
)

// frame is an object for the roadside unit's followers, whose body starts with a number.
func frame(number, size int) agent.Message {
	body := make([]byte, size)
	binary.BigEndian.PutUint32(body, uint32(number))
	return agent.Message{To: "rsu", Topic: "cam/front", Body: bytes.NewReader(body)}
}

func latest(number, size int) agent.Message {
	m := frame(number, size)
	m.Latest = true
	return m
}

func numberOf(a agent.Arrival) int { return int(binary.BigEndian.Uint32(a.Data)) }

// backlog returns what waits for a follower.
func backlog(f *agent.Follower) (arrivals []agent.Arrival) {
	ended, end := context.WithCancel(context.Background())
	for end(); ; {
		a, err := f.Receive(ended)
		if err != nil {
			return arrivals
		}
		arrivals = append(arrivals, a)
	}
}

func TestATopicGoesToItsFollowersAndNeverToTheInbox(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, named("near", 1), withInboxes(t))
		cameras, all, maps := must(p.rsu.Follow("cam/+")), must(p.rsu.Follow("#")), must(p.rsu.Follow("map/#"))
		for _, size := range []int{0, 300, 4 << 20} {
			body := content(size, 1)
			result, err := p.obu.Send(t.Context(), agent.Message{To: "rsu", Topic: "cam/front", Body: bytes.NewReader(body), Bridged: size == 300})
			if err != nil || !result.Delivered {
				t.Fatalf("%d bytes: %+v, %v", size, result, err)
			}
			for _, f := range []*agent.Follower{cameras, all} {
				if a := must(f.Receive(t.Context())); a.From != "obu" || a.Topic != "cam/front" || a.Name+a.Path != "" || !bytes.Equal(a.Data, body) || a.Bridged != (size == 300) {
					t.Errorf("%d bytes arrived as %q from %s, with %d bytes", size, a.Topic, a.From, len(a.Data))
				}
			}
		}
		if stored, others := files(p.rsuConfig.Inbox), backlog(maps); len(stored)+len(others) > 0 {
			t.Errorf("the inbox has %v, and another filter got %d objects", stored, len(others))
		}

		cameras.Close()
		all.Close()
		result, err := p.obu.Send(t.Context(), frame(0, 1<<20))
		if !errors.Is(err, agent.ErrNoFollower) || !errors.Is(err, agent.ErrRefused) || result.SentBytes > 100_000 {
			t.Errorf("with no follower: %+v, %v", result, err)
		}
		_ = p.rsu.Close()
		for _, f := range []*agent.Follower{all, maps} {
			if _, err := f.Receive(t.Context()); !errors.Is(err, agent.ErrClosed) {
				t.Errorf("at the end: %v", err)
			}
		}
	})
}

func TestBadTopicsAreRefusedAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, began := newPair(t, named("near", 1)), time.Now()
		for want, m := range map[string]agent.Message{
			"wildcard": {Topic: "cam/#"}, "neither a name": {Topic: "cam", Name: "a"}, "only an object with a topic": {Name: "a", Latest: true},
			"the limit for an object with a topic": frame(0, 4<<20+1),
		} {
			if m.To = "rsu"; m.Body == nil {
				m.Body = strings.NewReader("")
			}
			if _, err := p.obu.Post(t.Context(), m); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
		if _, err := p.rsu.Follow("cam/#/raw"); !errors.Is(err, agent.ErrInvalid) || time.Since(began) > 0 {
			t.Errorf("a bad filter gave %v after %v", err, time.Since(began))
		}
	})
}

func TestASenderLearnsThatThePeerHasNoTopics(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, named("near", 1), func(_, rsu *agent.Config) {
			rsu.Handlers = map[uint8]agent.Handler{24: func(agent.Arrival) error {
				return errors.New("it takes no objects of kind 24; it may need a newer release") // as release 608a9f8 says
			}}
		})
		if _, err := p.obu.Send(t.Context(), agent.Message{To: "rsu", Topic: "cam", Body: strings.NewReader("")}); !errors.Is(err, agent.ErrNoTopics) || errors.Is(err, agent.ErrNoFollower) {
			t.Errorf("got %v", err)
		}
	})
}

func TestASlowFollowerHoldsNobodyUpAndIsToldWhatItMissed(t *testing.T) {
	for _, c := range []struct{ size, count, kept int }{{4, 1030, 1024}, {1 << 20, 10, 8}} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t, flat(100e6, 2*ms))
			slow, quick := must(p.rsu.Follow("cam/#")), must(p.rsu.Follow("cam/#"))
			for i := range c.count {
				must(p.obu.Send(t.Context(), frame(i, c.size)))
				if a := must(quick.Receive(t.Context())); numberOf(a) != i || a.Missed != 0 {
					t.Fatalf("the quick follower got %d for %d, and missed %d", numberOf(a), i, a.Missed)
				}
			}
			got, lost := backlog(slow), c.count-c.kept
			if len(got) != c.kept || got[0].Missed != lost || numberOf(got[0]) != lost || got[1].Missed != 0 {
				t.Errorf("of %d objects the slow follower got %d, and was told of %d", c.count, len(got), got[0].Missed)
			}
		})
	}
}

func TestOnlyTheLatestWaitsForAnAbsentPeer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, named("near", 1))
		f := must(p.rsu.Follow("#"))
		time.Sleep(time.Second)
		p.link.SetOutage(true)
		other := latest(99, 300)
		other.Topic = "cam/rear"
		kept := must(p.obu.Post(t.Context(), other))
		var fates []<-chan agent.Delivery
		for i := range 50 {
			fates = append(fates, must(p.obu.Post(t.Context(), latest(i, 20_000))))
			time.Sleep(100 * ms)
		}
		for i, fate := range fates[:49] {
			if d := <-fate; !errors.Is(d.Err, agent.ErrReplaced) {
				t.Errorf("frame %d: %v", i, d.Err)
			}
		}
		p.link.SetOutage(false)
		if err := errors.Join((<-fates[49]).Err, (<-kept).Err); err != nil {
			t.Fatal(err)
		}
		if got := backlog(f); len(got) != 2 || numberOf(got[0])+numberOf(got[1]) != 49+99 {
			t.Errorf("%d objects arrived", len(got))
		}
	})
}

func TestLatestFramesGetThroughBesideOtherTraffic(t *testing.T) {
	for _, deadline := range []time.Duration{0, time.Second} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t, named("near", 1))
			f, frames := must(p.rsu.Follow("#")), map[string]int{}
			must(p.obu.Post(t.Context(), message("rsu", content(5<<20, 1))))
			for i := range 600 { // each of three cameras offers twice what the link carries
				m := latest(i, 75_000)
				m.Topic, m.Deadline = fmt.Sprint("cam/", i%3), deadline
				must(p.obu.Post(t.Context(), m))
				time.Sleep(10 * ms)
				for _, a := range backlog(f) {
					frames[a.Topic]++
				}
			}
			if t.Log(frames); min(frames["cam/0"], frames["cam/1"], frames["cam/2"]) < 3 {
				t.Errorf("with deadline %v, the frames that arrived are %v", deadline, frames)
			}
		})
	}
}

func TestNoFollowerSeesAnOlderFrameAfterANewer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBonded(t, named("harsh", 1), named("far", 2))
		f := must(b.rsu.Follow("#"))
		for i := range 900 {
			switch i {
			case 200, 300:
				b.links[0].SetOutage(i == 200)
			case 400, 700:
				_ = b.obu.Close()
				b.obuConfig.Conn = b.vehicle()
				b.obu = start(t, b.obuConfig)
			}
			must(b.obu.Post(t.Context(), latest(i, []int{300, 9000, 300, 40_000}[i%4])))
			time.Sleep(10 * ms)
		}
		time.Sleep(2 * time.Second)
		last, byRun := -1, [3]int{}
		for _, a := range backlog(f) {
			if numberOf(a) <= last {
				t.Errorf("frame %d came after %d", numberOf(a), last)
			}
			last = numberOf(a)
			byRun[max(last-100, 0)/300]++
		}
		if last != 899 || min(byRun[0], byRun[1], byRun[2]) < 20 {
			t.Errorf("the last frame was %d, and the sender's runs got %v through", last, byRun)
		}
	})
}

func TestOrderedObjectsKeepTheirOrderWithoutWaitingForAnswers(t *testing.T) {
	for _, c := range []struct {
		link               string
		interval, deadline time.Duration
		least              int
	}{{"far", 10 * ms, 0, 500}, {"near", 0, 0, 500}, {"harsh", 10 * ms, 60 * ms, 350}} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t, named(c.link, 1))
			f := must(p.rsu.Follow("#"))
			time.Sleep(2 * time.Second)
			began, delivered := time.Now(), 0
			var fates []<-chan agent.Delivery
			for i := range 500 {
				m := frame(i, 300)
				m.Ordered, m.Deadline = true, c.deadline
				fates = append(fates, must(p.obu.Post(t.Context(), m)))
				time.Sleep(c.interval)
			}
			for _, fate := range fates {
				if (<-fate).Delivered {
					delivered++
				}
			}
			got, took := backlog(f), time.Since(began)
			for i := 1; i < len(got); i++ {
				if numberOf(got[i]) <= numberOf(got[i-1]) {
					t.Errorf("%+v: object %d came after %d", c, numberOf(got[i]), numberOf(got[i-1]))
				}
			}
			t.Logf("%+v: %d delivered in %v", c, delivered, took)
			if delivered < c.least || len(got) < delivered || took > 8*time.Second {
				t.Errorf("%+v: %d were confirmed and %d arrived, in %v", c, delivered, len(got), took)
			}
		})
	}
}

func TestNoOrderedObjectOvertakesOneThatFoundNoFollower(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, flat(10e6, 100*ms))
		time.Sleep(time.Second)
		first, second := frame(1, 300), frame(2, 300)
		first.Ordered, second.Ordered = true, true
		refused := must(p.obu.Post(t.Context(), first))
		time.Sleep(70 * ms) // the first has been refused, and its sender has yet to hear
		f := must(p.rsu.Follow("#"))
		if _, err := p.obu.Send(t.Context(), second); !errors.Is(err, agent.ErrNoFollower) || !errors.Is((<-refused).Err, agent.ErrNoFollower) || len(backlog(f)) != 0 {
			t.Errorf("the second object got %v", err)
		}
		again := must(p.obu.Post(t.Context(), first))
		_, err := p.obu.Send(t.Context(), second)
		if got := backlog(f); err != nil || (<-again).Err != nil || len(got) != 2 || numberOf(got[0]) != 1 {
			t.Errorf("sent again, %d arrived: %v", len(got), err)
		}
	})
}

func TestTopicsReachTheCurrentRSUAndAllPeers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRoad(t)
		north, car, bus := r.unit(1, fleet.RSU, "north"), r.unit(2, fleet.OBU, "car"), r.unit(3, fleet.OBU, "bus")
		atNorth, atCar := must(north.Follow("#")), must(car.Follow("#"))
		older, newer := latest(1, 300), latest(2, 300)
		older.To, newer.To = agent.CurrentRSU, agent.CurrentRSU
		replaced, kept := must(car.Post(t.Context(), older)), must(car.Post(t.Context(), newer))
		if d := <-replaced; !errors.Is(d.Err, agent.ErrReplaced) {
			t.Errorf("with no unit in range, the older got %v", d.Err)
		}
		go bus.pass(north, time.Second)
		car.pass(north, time.Second)
		if d, got := <-kept, backlog(atNorth); d.To != "north" || len(got) != 1 || numberOf(got[0]) != 2 {
			t.Errorf("the newer got %+v, and %d objects arrived", d, len(got))
		}
		for _, m := range []agent.Message{frame(3, 20_000), latest(3, 20_000)} {
			m.To = agent.All
			fates := map[string]string{}
			for d := range must(north.Post(t.Context(), m)) {
				fates[d.To] = fmt.Sprint(d.Delivered, errors.Is(d.Err, agent.ErrNoFollower))
			}
			if fmt.Sprint(fates) != "map[bus:false true car:true false]" || len(backlog(atCar)) != 1 {
				t.Errorf("with Latest %v, delivered and unfollowed are %v", m.Latest, fates)
			}
		}
	})
}
