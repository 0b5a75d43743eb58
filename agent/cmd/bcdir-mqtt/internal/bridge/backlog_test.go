package bridge

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"
)

var epoch = time.Unix(1e9, 0)

// backlogOf holds one empty message for each of the topics.
func backlogOf(deadline time.Duration, topics ...string) *backlog {
	b := &backlog{drops: &tally{log: zerolog.Nop()}, deadline: deadline, topics: map[string]*topicState{}, reached: true}
	for _, name := range topics {
		b.add(message{topic: name}, epoch)
	}
	return b
}

func TestAMessageThatComesBackGoesFirstAndAlone(t *testing.T) {
	b := backlogOf(0, "a", "a", "a")
	first, second := b.next(epoch), b.next(epoch)
	b.giveBack(second, epoch, nil)
	later := epoch.Add(retryInterval)
	if b.next(later) != nil {
		t.Fatal("a message went again before the one ahead of it had its answer")
	}
	if b.giveBack(first, epoch, nil); b.next(epoch) != nil {
		t.Fatal("a message went again with no pause")
	}
	if b.next(later) != first || b.next(later.Add(time.Hour)) != nil {
		t.Fatal("the first message did not go alone")
	}
	if b.arrive(first); b.next(later) != second || b.next(later) == nil {
		t.Fatal("the others did not follow together")
	}
}

func TestARefusedTopicHoldsUpNoOther(t *testing.T) {
	b := backlogOf(0, "refused", "late", "taken")
	b.giveBack(b.next(epoch), epoch, nil)
	b.giveBack(b.next(epoch), epoch.Add(1), nil)
	if e := b.next(epoch); e == nil || e.topic != "taken" {
		t.Fatalf("the next was %+v", e)
	}
	for i, want := range []string{"refused", "late", "refused"} {
		now := epoch.Add(time.Duration(i+1) * retryInterval)
		e := b.next(now)
		if e == nil || e.topic != want || b.next(now) != nil {
			t.Fatalf("retry %d was %+v, and should be %s alone", i, e, want)
		}
		b.giveBack(e, now, nil)
	}
}

func TestTheDeadlineCountsWhileAMessageWaits(t *testing.T) {
	b := backlogOf(time.Second, "old")
	b.add(message{topic: "new"}, epoch.Add(time.Second))
	if e := b.next(epoch.Add(time.Second)); e.topic != "new" || b.drops.counts[expired].total != 1 {
		t.Errorf("the next was %+v", e)
	}
}

func TestWhatIsHeldIsBoundedAndTheNewestStays(t *testing.T) {
	for size, room := range map[int]int{0: maxHeld, maxPayload: maxHeldBytes / maxPayload} {
		b := backlogOf(0)
		q, payload := newQueue(b.drops), make([]byte, size)
		for i := range room + 3 {
			m := message{topic: strconv.Itoa(i), payload: payload}
			b.add(m, epoch)
			q.add(m)
		}
		if len(b.entries) != room || len(b.topics) != room || b.entries[0].topic != "3" || b.drops.counts[backlogFull].total != 3 {
			t.Errorf("the backlog holds %d messages of %d bytes", len(b.entries), size)
		}
		if q.held() != room || q.take().topic != "3" || b.drops.counts[queueFull].total != 3 {
			t.Errorf("the queue holds %d messages of %d bytes", q.held(), size)
		}
		for b.next(epoch) != nil {
			if b.posted > maxPosted || b.postedBytes > maxOpenBytes {
				t.Fatalf("the agent has %d messages of %d bytes", b.posted, size)
			}
		}
	}
}

// The agent here answers each topic in order, and refuses at random.
func TestEveryMessageArrivesInOrderOrIsCounted(t *testing.T) {
	const count = 3000
	r, b, now := rand.New(rand.NewPCG(3, 4)), backlogOf(0), epoch
	var posted []*entry
	newest, arrived := map[string]uint64{}, uint64(0)
	for added := 0; added < count || len(b.entries) > 0; now = now.Add(20 * time.Millisecond) {
		if now.Sub(epoch) > time.Hour {
			t.Fatalf("%d messages never left", len(b.entries))
		}
		if added < count && r.IntN(2) == 0 {
			b.add(message{topic: strconv.Itoa(r.IntN(5)), payload: []byte{0}}, now)
			added++
		}
		for e := b.next(now); e != nil; e = b.next(now) {
			posted = append(posted, e)
		}
		if len(posted) == 0 {
			continue
		}
		e := posted[0]
		if posted = slices.Delete(posted, 0, 1); r.IntN(10) == 0 {
			b.giveBack(e, now, nil)
			continue
		}
		if e.serial <= newest[e.topic] {
			t.Fatalf("message %d came after %d", e.serial, newest[e.topic])
		}
		newest[e.topic], arrived = e.serial, arrived+1
		b.arrive(e)
	}
	if arrived+b.drops.total() != count || b.bytes+b.posted+b.postedBytes+len(b.topics) != 0 {
		t.Errorf("%d arrived and %d were dropped, which left %+v", arrived, b.drops.total(), b)
	}
}

func TestDropsAreLoggedAtOnceAndThenSummedUp(t *testing.T) {
	var log bytes.Buffer
	drops := tally{log: zerolog.New(&log)}
	for range 100 {
		drops.add(expired, 1, "a", nil)
	}
	drops.report()
	drops.report()
	if lines := strings.Split(log.String(), "\n"); len(lines) != 3 || !strings.Contains(lines[1], `"dropped":99,"total":100`) {
		t.Errorf("the log is:\n%s", &log)
	}
}
