package turn

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

const ms = time.Millisecond

// sender sends one symbol a millisecond whenever it may.
type sender struct {
	*Asker
	station *Station

	work, due  time.Duration // what is left of its part; due is zero for no deadline
	part       uint64
	deaf, idle bool // it hears no Turn; it asks but sends nothing
	doneAt     time.Duration
	sent       int
}

// channel is one receiver and its senders, with control that takes no time.
type channel struct {
	Arbiter
	now        time.Duration
	senders    []*sender
	collisions int
	slow       bool // symbols take twice the airtime that senders ask for
}

func newChannel(n int) *channel {
	c := &channel{}
	for i := range n {
		c.senders = append(c.senders, &sender{Asker: NewAsker(rand.New(rand.NewPCG(uint64(i), 0))), station: NewStation(func() {})})
	}
	return c
}

// shared returns a channel on which every sender knows to wait.
func shared(n int) *channel {
	c := newChannel(n)
	for range 2 {
		for i := range n {
			c.give(i, 2*ms, 0)
			c.run(10 * ms)
		}
	}
	c.collisions = 0
	return c
}

func (c *channel) give(i int, work, deadline time.Duration) {
	s := c.senders[i]
	s.work, s.due, s.doneAt, s.sent = work, 0, 0, 0
	if s.part++; deadline > 0 {
		s.due = c.now + deadline
	}
}

func (c *channel) run(d time.Duration) {
	for end := c.now + d; c.now < end; c.now += ms {
		for range 2 {
			for _, s := range c.senders {
				c.exchange(s)
			}
		}
		sending := slices.DeleteFunc(slices.Clone(c.senders), func(s *sender) bool {
			held, _ := s.Held(c.now)
			return held || s.work == 0 || s.idle
		})
		if len(sending) > 1 {
			c.collisions++
		} else if len(sending) == 1 && (!c.slow || c.now/ms%2 == 0) {
			s := sending[0]
			c.Heard(c.now, s.station)
			s.sent++
			if s.work -= ms; s.work == 0 {
				s.doneAt = c.now + ms
				c.Completed(c.now, s.station)
			}
		}
	}
}

func (c *channel) exchange(s *sender) {
	need := Need{Part: s.part, Work: s.work, Left: max(s.due-c.now, 0), Late: true}
	if b, _ := s.Ask(c.now, need, ms, nil); b != nil {
		ask, _ := wire.ParseAsk(b)
		c.Ask(c.now, s.station, ask)
	}
	if b, _ := c.Turn(c.now, s.station, ms, nil); b != nil && !s.deaf {
		t, _ := wire.ParseTurn(b)
		s.Turn(c.now, t)
	}
}

func (c *channel) onTime() (indexes []int) {
	for i, s := range c.senders {
		if s.doneAt != 0 && s.doneAt <= s.due {
			indexes = append(indexes, i)
		}
	}
	return indexes
}

func TestALoneSenderNeedNotWait(t *testing.T) {
	c := newChannel(1)
	c.give(0, 10*ms, 0)
	c.run(time.Second)
	if held, _ := c.senders[0].Held(c.now); held || c.senders[0].doneAt != 10*ms {
		t.Fatalf("held %v, done at %v", held, c.senders[0].doneAt)
	}
}

func TestASenderThatWasAloneIsToldWhenAnotherComes(t *testing.T) {
	c := newChannel(2)
	for i := range 2 {
		c.give(i, 10*ms, 0)
		c.run(time.Second)
	}
	if held, _ := c.senders[0].Held(c.now); !held {
		t.Fatal("its next part would not wait")
	}
}

func TestTurnsEndWhenTheOthersHaveGone(t *testing.T) {
	c := shared(2)
	for _, want := range []bool{true, false} {
		c.give(0, 10*ms, 0)
		c.run(contention + time.Second)
		if held, _ := c.senders[0].Held(c.now); held != want {
			t.Fatalf("held %v; want %v", held, want)
		}
	}
}

func TestOffLetsEveryoneSend(t *testing.T) {
	c := newChannel(2)
	c.Off = true
	c.give(0, 10*ms, 0)
	c.give(1, 10*ms, 0)
	if c.run(10 * ms); c.collisions != 10 {
		t.Fatalf("they sent together for %d ms", c.collisions)
	}
}

func TestDeadlinesThatCanBeMetGoFirstAndInOrder(t *testing.T) {
	c := shared(5)
	c.give(0, time.Second, 0)
	c.run(30 * ms)
	c.give(1, 50*ms, 400*ms)
	c.run(ms)
	c.give(2, 50*ms, 200*ms)
	c.give(3, 100*ms, 90*ms) // hopeless
	c.give(4, 50*ms, 120*ms)
	c.run(2 * time.Second)
	if got := c.onTime(); !slices.Equal(got, []int{1, 2, 4}) || c.collisions > 0 || c.senders[0].work+c.senders[3].work > 0 {
		t.Fatalf("on time %v, with %d collisions and %v left", got, c.collisions, c.senders[0].work+c.senders[3].work)
	}
}

func TestTheArbiterLearnsHowLongTurnsTake(t *testing.T) {
	c := shared(8)
	// offer gives out 200 parts of 20 ms, and counts those on time.
	offer := func(gap, deadline time.Duration) (onTime int) {
		for n := range 200 {
			i := n % len(c.senders)
			if slices.Contains(c.onTime(), i) {
				onTime++
			}
			c.give(i, 20*ms, deadline)
			c.run(gap)
		}
		return onTime
	}
	c.slow = true
	if got := offer(30*ms, 120*ms); got < 130 {
		t.Errorf("%d were on time, and the channel has room for 150", got)
	}
	c.slow = false
	if got := offer(25*ms, 30*ms); got < 170 {
		t.Errorf("%d were on time once the channel was quick again", got)
	}
}

func TestBulkSharesTheChannelEvenlyAndFillsIt(t *testing.T) {
	c := shared(8)
	for i := range c.senders {
		c.give(i, time.Minute, 0)
	}
	c.run(8 * time.Second)
	for i, s := range c.senders {
		if s.sent < 900 || s.sent > 1100 || c.collisions > 0 {
			t.Errorf("sender %d had %d ms, with %d collisions", i, s.sent, c.collisions)
		}
	}
}

func TestASenderThatWastesItsTurnsCostsLittle(t *testing.T) {
	for name, spoil := range map[string]func(*sender){"deaf": func(s *sender) { s.deaf = true }, "idle": func(s *sender) { s.idle = true }} {
		c := shared(2)
		spoil(c.senders[0])
		c.run(time.Second)
		for round := range 50 {
			c.give(0, 5*ms, 30*ms)
			c.run(ms)
			c.give(1, 80*ms, 130*ms)
			if c.run(130 * ms); !slices.Equal(c.onTime(), []int{1}) {
				t.Fatalf("%s, round %d: on time %v", name, round, c.onTime())
			}
		}
	}
}

func TestANewcomerIsToldThatTurnsAreTaken(t *testing.T) {
	for senders, want := range map[int]int{1: 0, 2: maxGreetings} {
		c, station, asker, told := shared(senders), NewStation(func() {}), NewAsker(rand.New(rand.NewPCG(1, 1))), 0
		for now := c.now; now < c.now+time.Second; now += ms {
			c.Heard(now, station)
			if b, _ := c.Turn(now, station, ms, nil); b != nil {
				turn, _ := wire.ParseTurn(b)
				asker.Turn(now, turn)
				told++
			}
		}
		if told != want || asker.Told() != (want > 0) {
			t.Errorf("beside %d senders it was told %d times", senders, told)
		}
	}
}

func TestTheChannelRestsWhenSendersJamEachOther(t *testing.T) {
	c := shared(4)
	var grants []time.Duration
	for i, s := range c.senders {
		s.idle = true // as it seems, when nothing that it sends gets through
		c.give(i, 50*ms, time.Minute)
	}
	for range 1000 {
		if c.run(ms); c.holder != nil && c.began == c.now-ms {
			grants = append(grants, c.began)
		}
	}
	if last := len(grants) - 1; len(grants) > 10 || grants[last]-grants[last-1] < mostRest/2 {
		t.Fatalf("turns began at %v", grants)
	}
}

func TestOldWordsAreIgnored(t *testing.T) {
	a := NewAsker(rand.New(rand.NewPCG(1, 1)))
	a.Turn(0, wire.Turn{Serial: 2})
	a.Turn(0, wire.Turn{Serial: 1, Lease: time.Second})
	if held, _ := a.Held(ms); !held {
		t.Error("a grant that was overtaken by its withdrawal was obeyed")
	}
	c := shared(2)
	c.Ask(c.now, c.senders[0].station, wire.Ask{Number: 9})
	if c.Ask(c.now, c.senders[0].station, wire.Ask{Number: 8, Work: ms}); len(c.queue) != 0 {
		t.Error("an ask that was overtaken by its withdrawal was queued")
	}
}

func TestAnUnusedTurnIsTakenAway(t *testing.T) {
	c := shared(2)
	c.senders[0].idle = true
	c.run(time.Second)
	c.give(0, 100*ms, 240*ms)
	c.run(ms)
	c.give(1, 20*ms, 400*ms)
	if c.run(100 * ms); !slices.Equal(c.onTime(), []int{1}) {
		t.Errorf("after 100 ms the other sender has sent %d symbols of 20", c.senders[1].sent)
	}
}
