package dir

import (
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

// unanswered runs a part until all of it has arrived, and no answer has.
func unanswered(t *testing.T, plan Plan, deadline time.Duration) (w *world, first uint64) {
	w = newWorld(t, func(b []byte) trip { return trip{lost: ofType(wire.TypeResult)(b)} })
	first = w.add(content(500, 1), plan, deadline, wire.FlagDeliverLate)
	w.run(100 * ms)
	w.link = perfect
	return w, first
}

func TestAPartThatTheReceiverHasForgottenGoesAgainAsARetry(t *testing.T) {
	eachPlan(t, func(t *testing.T, plan Plan) {
		for _, storing := range []bool{false, true} {
			w, first := unanswered(t, plan, 0)
			if storing {
				w.sender.Result(w.now, &wire.Result{First: first, Code: wire.Storing})
			}
			delete(w.delivered, first)
			w.receiver = NewReceiver(w)
			w.sender.Drop(path.ID)
			w.sender.Observe(w.now, path)
			w.settle()
			w.check(first, content(500, 1))
			headers := w.sent(wire.TypeHeader)
			if h := parsed(wire.ParseHeader(headers[len(headers)-1].b)); h.Flags&wire.FlagRetry == 0 {
				t.Errorf("storing %v: the last Data Header has the flags %b", storing, h.Flags)
			}
		}
	})
}

func TestAMeteredPathAsksAfterALatePartThatMayHaveArrived(t *testing.T) {
	w, first := unanswered(t, eagerPlan, 200*ms)
	metered := path
	metered.Metered = true
	w.sender.Observe(time.Second, metered)
	w.sender.Expire(time.Second)
	datagram, _, _ := w.sender.Control(time.Second, metered, nil)
	if poll, err := wire.ParsePoll(datagram); err != nil || poll.First != first {
		t.Errorf("it sent %x: %v", datagram, err)
	}
}
