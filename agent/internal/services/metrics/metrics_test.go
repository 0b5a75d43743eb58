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

func TestEachPathAndTheMeteredCountHaveSamples(t *testing.T) {
	radio := agent.PathStatus{Address: "[fe80::1%wlan0]:4433", BytesSent: 7}
	cellular := agent.PathStatus{Address: "depot:1", Interface: "wwan0", Metered: true, Connected: true, RTTMS: 50}
	got := page("v1", agent.Status{
		Peers:   []agent.PeerStatus{{Name: "rsu", Paths: []agent.PathStatus{radio, cellular, radio}}},
		Metered: &agent.MeteredStatus{DayBytes: 5, MonthBytes: 90, MonthlyCap: 90, Capped: true},
	})
	const free, metered = `{peer="rsu",address="[fe80::1%wlan0]:4433",interface="",metered="false"}`, `{peer="rsu",address="depot:1",interface="wwan0",metered="true"}`
	for line, want := range map[string]int{
		"path_connected" + free + " 0\n": 1, "path_sent_bytes_total" + free + " 7\n": 1, "path_rtt_seconds" + free: 0, "path_rtt_seconds" + metered + " 0.05\n": 1,
		`metered_bytes{period="day"} 5`: 1, `metered_cap_bytes{period="month"} 90`: 1, `metered_cap_bytes{period="day"}`: 0, "metered_capped 1": 1,
	} {
		if n := strings.Count(got, "\nbcdir_"+line); n != want {
			t.Errorf("%d lines begin with %s in\n%s", n, line, got)
		}
	}
}
