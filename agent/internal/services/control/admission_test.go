package control

import (
	"bytes"
	"context"
	"errors"
	"testing"

	"github.com/bcdir/bcdir/agent"
)

func TestSendsThatWaitNeverShutOutAnAlert(t *testing.T) {
	alert, lateAlert := Request{To: "obu", Name: "a", Deadline: "200ms"}, Request{To: "obu", Name: "a", Deadline: "200ms", Late: "deliver"}
	for name, c := range map[string]struct {
		waiting Request
		alerts  []Request
	}{
		"for an absent peer":            {Request{To: "depot"}, []Request{alert, lateAlert, {To: "obu", Name: "a"}}},
		"for an absent peer, by a time": {Request{To: "depot", Deadline: "100ms", Late: "deliver"}, []Request{alert, {To: "obu", Name: "a"}}},
		"with no deadline":              {Request{To: "obu"}, []Request{alert, lateAlert}},
		"with a later deadline":         {Request{To: "obu", Deadline: "1h"}, []Request{alert, lateAlert}},
		"wanted even late":              {Request{To: "obu", Deadline: "1h", Late: "deliver"}, []Request{alert, lateAlert}},
	} {
		for _, size := range []int{1, testLimit} {
			_, node, client := serve(t)
			ctx, hangUp := context.WithCancel(t.Context())
			c.waiting.Name = "hold"
			ended := make(chan Result, maxSends+reservedSends+1)
			held := 0
			for full := false; !full; {
				go func() {
					result, _ := client.Send(ctx, c.waiting, bytes.NewReader(make([]byte, size)), int64(size), nil)
					ended <- result
				}()
				select {
				case <-node.held:
					held++
				case <-ended:
					full = true
				}
			}
			if want := min(maxSends, spoolObjects*testLimit/size); held < want {
				t.Errorf("%s: only %d of %d bytes were taken", name, held, size)
			}
			if counted := node.refused.Load(); counted != 1 {
				t.Errorf("%s: one send was refused, and the node was told of %d", name, counted)
			}
			for _, q := range c.alerts {
				if result, err := client.Send(ctx, q, bytes.NewReader(make([]byte, 1000)), 1000, nil); !result.Delivered {
					t.Errorf("behind %d of %d bytes %s: %+v: %v", held, size, name, q, err)
				}
			}
			if held == maxSends+reservedSends {
				if result := <-ended; !result.Shed || !errors.Is(result.Err(), agent.ErrDeadline) {
					t.Errorf("%s: the send that gave way was told %+v", name, result)
				}
			}
			hangUp()
		}
	}
}
