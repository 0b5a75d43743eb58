package metrics

import (
	"strings"
	"testing"

	"github.com/bcdir/bcdir/agent"
)

func TestFaultsShowWithTheirCausesAndStayText(t *testing.T) {
	const hostile = "a\"} 1\nbcdir_forged 1 \\ \x1b[2J\u202e"
	got := page("v1", agent.Status{
		Warnings: []string{"inbox full", hostile, "inbox full"},
		Peers:    []agent.PeerStatus{{Name: "gone", Error: hostile, LastHeardS: new(12.5)}, {Name: "new"}},
	})
	const tamed = `a\"} 1 bcdir_forged 1 \\  [2J` + "\ufffd"
	for _, line := range []string{
		`bcdir_warning{cause="inbox full"} 1`, `bcdir_warning{cause="` + tamed + `"} 1`,
		`bcdir_peer_error{peer="gone",cause="` + tamed + `"} 1`, `bcdir_peer_last_heard_seconds{peer="gone"} 12.5`,
	} {
		if strings.Count(got, "\n"+line+"\n") != 1 {
			t.Errorf("no one line %s in\n%s", line, got)
		}
	}
	if strings.Contains(got, `heard_seconds{peer="new"}`) {
		t.Error("a peer that was never heard has a time")
	}
}
