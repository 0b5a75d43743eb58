package main

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/bcdir/bcdir/agent/internal/services/control"
)

func TestSendOutcomes(t *testing.T) {
	rsu, obu := newUnit(t, "rsu"), newUnit(t, "obu")
	rsu.trust(obu)
	stop := rsu.start("BCDIR_LOG_FORMAT=json", "BCDIR_LIMITS_OBJECT_SIZE=100KB")
	obu.trust(rsu, "--address", rsu.status().Listen)
	pasted := fmt.Sprintf("%s[[peer]]\nname = 'new'\nkey = %q\n", must(os.ReadFile(rsu.config)), succeed(t, newUnit(t, "new").with("id")...))
	if err := os.WriteFile(rsu.config, []byte(pasted), 0o644); err != nil {
		t.Fatal(err)
	}
	expect := func(want outcome, args ...string) outcome {
		t.Helper()
		got := call(t, rsu.with(args...)...)
		if got.status != want.status || !strings.Contains(got.stdout, want.stdout) || !strings.Contains(got.stderr, want.stderr) {
			t.Errorf("%v:\n got %+v\nwant %+v", args, got, want)
		}
		return got
	}

	expect(outcome{1, "", "already running"}, "run")
	expect(outcome{2, "", "SIGHUP"}, "send", "--to", "new", "-")
	expect(outcome{2, `"code":"unknown_peer"`, "this node has obu"}, "send", "--to", "car", "--json", "-")
	expect(outcome{3, `"delay_ms":null`, "deadline missed"}, "send", "--to", "obu", "--deadline", "20ms", "--json", "-")

	// An object waits for its peer, and is late by the time that it arrives.
	var stdout, stderr buffer
	ended := make(chan int)
	go func() {
		ended <- execute(t.Context(), &shell{stdin: strings.NewReader("late"), stdout: &stdout, stderr: &stderr},
			rsu.with("send", "--to", "obu", "--deadline", "1ms", "--late", "deliver", "-"))
	}()
	eventually(t, "the notice", func() bool { return stderr.String() == "bcdir: waiting for obu to connect\n" })
	stopPeer := obu.start("BCDIR_LIMITS_OBJECT_SIZE=10KB")
	if <-ended != 3 || !strings.HasPrefix(stdout.String(), "Delivered stdin (4 B) to obu in ") || string(obu.received(rsu, "stdin")) != "late" {
		t.Errorf("a late delivery printed %q and %q", &stdout, &stderr)
	}

	o := expect(outcome{}, "send", "-", "--to", "obu", "--deadline", "1m", "--scheme", "stream", "--json")
	if r := parse[control.Result](t, o.stdout); r.Name != "stdin.1" || !r.OnTime || r.Scheme != "stream/radio" || string(obu.received(rsu, r.Name)) != "hello" {
		t.Errorf("the second object of one name: %+v", r)
	}
	expect(outcome{1, "", "refused"}, "send", "--to", "obu", writeFile(t, "big", make([]byte, 10_001)))
	expect(outcome{2, "", "this node's limit of 100KB"}, "send", "--to", "obu", writeFile(t, "bigger", make([]byte, 100_001)))
	expect(outcome{0, "obu   yes", ""}, "status")

	// Stopping the agent tells a sender that is still waiting.
	stopPeer()
	waiting := make(chan outcome)
	go func() { waiting <- expect(outcome{1, "", "agent stopped"}, "send", "--to", "obu", "-") }()
	eventually(t, "the send to start", func() bool { return rsu.status().Peers[0].Sending == 1 })
	stop()
	<-waiting
	for line := range strings.Lines(rsu.log.String()) {
		if entry := parse[struct{ Level, Message string }](t, line); entry.Level == "" || entry.Message == "" {
			t.Errorf("log line %s", line)
		}
	}
}
