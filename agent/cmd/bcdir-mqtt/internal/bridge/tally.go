package bridge

import (
	"sync"
	"time"

	"github.com/rs/zerolog"
)

// reportInterval is the time between two lines of the log about one cause of drops.
const reportInterval = 5 * time.Second

// cause is why a message was dropped.
type cause int

const (
	unfit cause = iota
	backlogFull
	expired
	peerRefused
	peerUnconfirmed
	somePeers
	overtaken
	fellBehind
	queueFull
	brokerRefused
	brokerUnconfirmed
	stopped
	causes
)

var causeWords = [causes]string{
	unfit:             "a message was not forwarded, because its payload or its topic is beyond the link's limits",
	backlogFull:       "the oldest message for the peer was dropped, because too many are waiting",
	expired:           "a message missed its deadline",
	peerRefused:       "a message was dropped, because the peer refused it",
	peerUnconfirmed:   "a message may not have reached the peer, and is not sent again",
	somePeers:         "a message reached only some of the peers",
	overtaken:         "a message was dropped, because a later one on its topic arrived first",
	fellBehind:        "the agent dropped objects, because the bridge fell behind",
	queueFull:         "the oldest message for the broker was dropped, because too many are waiting",
	brokerRefused:     "a message was dropped, because the broker does not take it",
	brokerUnconfirmed: "a message may not have reached the broker, and is not published again",
	stopped:           "the bridge stopped while it still held messages",
}

// tally counts the messages that are dropped. It logs the first of each cause at once, and sums up those that follow.
type tally struct {
	log    zerolog.Logger
	mu     sync.Mutex
	counts [causes]count
}

type count struct {
	total, logged uint64
	muted         bool // a line was logged in this interval
	// These describe the latest drop.
	topic string
	err   error
}

func (t *tally) add(why cause, n int, topic string, err error) {
	if n == 0 {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	c := &t.counts[why]
	c.total, c.topic, c.err = c.total+uint64(n), topic, err
	if !c.muted {
		t.write(why)
	}
}

// report logs the drops that have not been logged, and starts a new interval.
func (t *tally) report() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for why := range causes {
		c := &t.counts[why]
		if c.muted = false; c.total > c.logged {
			t.write(why)
		}
	}
}

func (t *tally) write(why cause) {
	c := &t.counts[why]
	line := t.log.Warn().Err(c.err).Uint64("dropped", c.total-c.logged).Uint64("total", c.total)
	if c.topic != "" {
		line = line.Str("topic", c.topic[:min(len(c.topic), 300)])
	}
	line.Msg(causeWords[why])
	c.logged, c.muted = c.total, true
}

func (t *tally) total() (sum uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, c := range t.counts {
		sum += c.total
	}
	return sum
}
