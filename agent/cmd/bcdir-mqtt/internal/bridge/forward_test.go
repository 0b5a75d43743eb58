package bridge

import (
	"errors"
	"testing"

	"github.com/rs/zerolog"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/control"
)

func TestOnlyWhatCertainlyDidNotArriveIsSentAgain(t *testing.T) {
	const kept = causes
	some := control.Result{Peers: []control.PeerResult{{Result: control.Result{Delivered: true}}, {}}}
	for _, c := range []struct {
		result control.Result
		err    error
		want   cause
	}{
		{err: control.ErrNotRunning, want: kept},
		{err: agent.ErrBusy, want: kept},
		{err: agent.ErrClosed, want: kept},
		{err: agent.ErrNoFollower, want: kept},
		{err: agent.ErrUnknownPeer, want: kept},
		{err: agent.ErrNoTopics, want: peerRefused},
		{err: agent.ErrShed, want: expired},
		{err: agent.ErrReplaced, want: overtaken},
		{err: agent.ErrTooLarge, want: unfit},
		{control.Result{Unconfirmed: true}, errors.New("the agent died"), peerUnconfirmed},
		{some, agent.ErrNoFollower, somePeers},
	} {
		drops := &tally{log: zerolog.Nop()}
		f := newForwarder(Config{Log: zerolog.Nop()}, drops)
		f.add(message{topic: "a"})
		f.settle(t.Context(), f.backlog.next(epoch), c.result, c.err)
		if c.want == kept && f.held() != 1 || c.want != kept && (f.held() != 0 || drops.counts[c.want].total != 1) {
			t.Errorf("after %q, %d are held and the drops are %v", c.err, f.held(), drops.counts)
		}
	}
}
