package bridge

import (
	"context"
	"time"
)

// An agent that starts turns peers' messages away until the bridge follows it, and those behind them could then
// overtake them. So for eagerTime after it has lost the agent, the bridge tries more often than a peer can connect.
const eagerTime, eagerInterval, followInterval = 10 * time.Second, 5 * time.Millisecond, 100 * time.Millisecond

// follow queues what peers' bridges send on the topics of filter i of c.Accept, until ctx ends.
func follow(ctx context.Context, c Config, i int, in *queue, drops *tally) {
	log := c.Log.With().Str("filter", c.Accept[i]).Logger()
	for logged, lostAt := "", time.Now(); ; {
		follower, err := c.Agent.Follow(ctx, c.Accept[i], true)
		if err == nil {
			log.Info().Msg("the bridge is connected to the agent")
			logged = ""
			for err == nil {
				a, nextErr := follower.Next()
				drops.add(fellBehind, a.Missed, "", nil)
				// Each filter that matches gets the object, and only the first passes it on.
				if err = nextErr; err == nil && a.Bridged && c.Accept.first(a.Topic) == i {
					in.add(message{topic: a.Topic, payload: a.Body, from: a.From})
				}
			}
			follower.Close()
			lostAt = time.Now()
		}
		if ctx.Err() == nil && err.Error() != logged {
			logged = err.Error()
			log.Warn().Err(err).Msg("the bridge cannot reach the agent, and keeps trying")
		}
		wait := followInterval
		if time.Since(lostAt) < eagerTime {
			wait = eagerInterval
		}
		if !pause(ctx, wait) {
			return
		}
	}
}
