// Package bridge joins an MQTT 5 broker to the topics of an agent's local API.
//
//	out: broker → backlog → forwarder → agent
//	in:  agent → follower → queue → broker
//
// A payload crosses as it is. Where the bridge cannot know whether a message
// arrived, it counts the message as dropped and does not send it again.
package bridge

import (
	"context"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/services/control"
)

const (
	maxPayload = wire.MaxTopicObject
	// These bound what the bridge holds in each direction.
	maxHeld, maxHeldBytes = 10_000, 16 << 20
	// maxOpenBytes bounds the payloads that await an answer in each direction. Any one payload fits.
	maxOpenBytes = maxPayload
	// drainTime is how long a bridge that is stopping goes on with what it holds.
	drainTime = 2 * time.Second
)

// Config is what a bridge joins. The caller has checked its filters.
type Config struct {
	Agent  control.Client
	Broker Broker
	// Forward selects the broker's messages that go to the destination To.
	Forward Filters
	To      string
	// Deadline counts from when the bridge gets a message. Zero is none.
	Deadline time.Duration
	// Accept selects the messages of peers' bridges that are published, and Retain those of them that the broker keeps.
	Accept, Retain Filters
	Log            zerolog.Logger
}

// message is an MQTT message on its way in either direction.
type message struct {
	topic   string
	payload []byte
	from    string // the peer that sent it, if one did
}

// Run bridges until ctx ends. It outlasts every failure of the broker and of the agent.
func Run(ctx context.Context, c Config) {
	drops := &tally{log: c.Log}
	out, in := newForwarder(c, drops), newQueue(drops)
	broker := newSession(c, in, out.add, drops)

	working, stop := context.WithCancel(context.WithoutCancel(ctx))
	var followers, workers sync.WaitGroup
	for i := range c.Accept {
		followers.Go(func() { follow(ctx, c, i, in, drops) })
	}
	workers.Go(func() { out.run(working) })
	workers.Go(func() { broker.run(working) })
	for pause(ctx, reportInterval) {
		drops.report()
	}

	followers.Wait()
	for end := time.Now().Add(drainTime); out.held()+in.held() > 0 && time.Now().Before(end); {
		time.Sleep(10 * time.Millisecond)
	}
	stop()
	workers.Wait()
	drops.add(stopped, out.held()+in.held(), "", nil)
	drops.report()
	c.Log.Info().Uint64("forwarded", out.forwarded).Uint64("published", broker.published).Uint64("dropped", drops.total()).Msg("the bridge has stopped")
}

// pause waits, and reports whether ctx outlasted the wait.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}
