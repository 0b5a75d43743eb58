package control

import (
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent"
)

func TestWhenAnObjectCountsAsHeld(t *testing.T) {
	for name, c := range map[string]struct {
		free, metered, capped bool // which paths answer, and whether the cap is reached
		message               agent.Message
		still                 time.Duration
		want                  string
	}{
		"bulk":                   {metered: true, still: heldAfter, want: HeldMetered},
		"bulk that moves":        {metered: true},
		"bulk that is allowed":   {metered: true, message: agent.Message{AllowMetered: true}, still: heldAfter},
		"a deadline":             {metered: true, message: agent.Message{Deadline: time.Minute}, still: heldAfter},
		"past its deadline":      {metered: true, message: agent.Message{Deadline: 1, DeliverLate: true}, still: heldAfter, want: HeldMetered},
		"a free path answers":    {free: true, metered: true, still: heldAfter},
		"no path answers":        {still: heldAfter},
		"capped":                 {capped: true, want: HeldCapped},
		"capped, with free path": {free: true, capped: true},
	} {
		peer := agent.PeerStatus{Connected: c.free || c.metered, Paths: []agent.PathStatus{{Connected: c.free}, {Metered: true, Connected: c.metered}}}
		if got := held(peer, func() bool { return c.capped }, c.message, c.still); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
