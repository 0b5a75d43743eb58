package main

import (
	"strings"
	"testing"

	"github.com/bcdir/bcdir/agent/internal/services/control"
)

func TestSendToAllTellsAllFromSomeFromNone(t *testing.T) {
	rsu, bus, car := newUnit(t, "rsu"), newUnit(t, "bus"), newUnit(t, "car")
	rsu.trust(bus)
	rsu.trust(car)
	rsu.start()
	expect := func(want outcome, args ...string) outcome {
		t.Helper()
		got := call(t, rsu.with(append([]string{"send", "--to", "@all"}, args...)...)...)
		if got.status != want.status || !strings.Contains(got.stdout, want.stdout) || !strings.Contains(got.stderr, want.stderr) {
			t.Errorf("%v:\n got %+v\nwant %+v", args, got, want)
		}
		return got
	}
	expect(outcome{1, `"peers":[]`, "no peer is connected"}, "--json", "-")

	for limit, u := range map[string]*unit{"10KB": bus, "1KB": car} {
		u.trust(rsu, "--address", rsu.status().Listen)
		u.start("BCDIR_LIMITS_OBJECT_SIZE=" + limit)
	}
	eventually(t, "both to connect", func() bool { peers := rsu.status().Peers; return peers[0].Connected && peers[1].Connected })
	o := expect(outcome{0, "Delivered stdin (5 B) to 2 of 2 connected peers within 1m.\n", ""}, "--deadline", "1m", "-")
	if !strings.HasPrefix(o.stdout, "bus: delivered in ") || string(car.received(rsu, "stdin")) != "hello" {
		t.Errorf("the command printed %q", o.stdout)
	}
	o = expect(outcome{4, "", "1 of 2 did not confirm"}, "--json", writeFile(t, "tile", make([]byte, 2000)))
	if r := parse[control.Result](t, o.stdout); r.Delivered || len(r.Peers) != 2 || !r.Peers[0].Delivered || r.Peers[1].Code != "refused" {
		t.Errorf("the result is %+v", r)
	}
	expect(outcome{1, "car: refused by car", "no peer confirmed"}, writeFile(t, "map", make([]byte, 20_000)))
	expect(outcome{3, "which is late", "deadline missed"}, "--deadline", "1us", "--late", "deliver", "-")
}
