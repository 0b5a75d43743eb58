package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/control"
	"github.com/bcdir/bcdir/agent/internal/syntax/units"
)

// errSome says that an object reached some of the peers in time, and not the others.
var errSome = errors.New("only some peers were reached")

// judgeAll words the result of a send to every peer. Its error tells all from some from none.
func judgeAll(result control.Result, deadline string) (words string, err error) {
	var lines strings.Builder
	reached, inTime := 0, ""
	if deadline != "" {
		inTime = " within " + deadline
	}
	for _, p := range result.Peers {
		if p.OnTime {
			reached++
		}
		fmt.Fprintf(&lines, "%s: %s\n", oneLine(p.To), oneLine(fateAt(p, result.Name)))
	}
	fmt.Fprintf(&lines, "Delivered %s (%s) to %d of %d connected peers%s.\n",
		label(result), units.RoundSize(result.Bytes), reached, len(result.Peers), inTime)
	switch missed := len(result.Peers) - reached; {
	case missed == 0:
	case reached > 0:
		err = fmt.Errorf("%w: %d of %d did not confirm the object%s", errSome, missed, len(result.Peers), inTime)
	case allAre(result.Peers, agent.ErrDeadline):
		err = fmt.Errorf("%w: no peer confirmed the object%s", agent.ErrDeadline, inTime)
	case allAre(result.Peers, agent.ErrReplaced):
		err = fmt.Errorf("%w at every peer", agent.ErrReplaced)
	default:
		err = errors.New("no peer confirmed the object" + inTime)
	}
	return lines.String(), err
}

// fateAt says what became of the object at one peer.
func fateAt(p control.PeerResult, name string) string {
	if !p.Delivered {
		return p.Message
	}
	fate := "delivered in " + formatDelay(p.DelayMS)
	if p.Broadcast {
		fate += " by broadcast"
	}
	if p.Name != name {
		fate += " as " + p.Name
	}
	if !p.OnTime {
		fate += ", which is late"
	}
	return fate
}

// allAre reports whether the object failed in the same way at every peer. A late delivery is a missed deadline.
func allAre(peers []control.PeerResult, kind error) bool {
	for _, p := range peers {
		err := p.Err()
		if p.Delivered {
			err = agent.ErrDeadline
		}
		if !errors.Is(err, kind) {
			return false
		}
	}
	return true
}
