package main

import (
	"bytes"
	"strings"
	"testing"

	"github.com/bcdir/bcdir/agent/internal/services/outbox"
)

func TestQueuedFilesOutlastTheAgentAndArriveWhenThePeerComes(t *testing.T) {
	t.Parallel()
	obu, rsu := newUnit(t, "obu"), newUnit(t, "rsu")
	obu.trust(rsu)
	stop := obu.start("BCDIR_OUTBOX_QUOTA=400KB")
	log := randomBytes(300_000)
	path := writeFile(t, "trip.log", log)
	if out := succeed(t, obu.with("send", "--to", "rsu", "--queue", path)...); !strings.HasPrefix(out, "Queued trip.log (300") {
		t.Error(out)
	}
	unwanted := parse[outbox.File](t, succeed(t, obu.with("send", "--to", "rsu", "--queue", "--json", "-")...))
	for args, want := range map[string]outcome{
		"send --to rsu --queue --json " + path:    {1, `"code":"outbox_full"`, "raise outbox.quota"},
		"send --to rsu --queue --deadline 1s -":   {2, "", "--queue cannot be used with --deadline"},
		"send --to rsu --queue --topic cam/top -": {2, "", "--queue cannot be used with --topic"},
		"send --to @all --queue -":                {2, "", "queue it for each peer"},
		"send --to nobody --queue -":              {2, "", "unknown peer"},
		"outbox cancel 123":                       {2, "", "no such file is queued"},
		"outbox list":                             {0, "absent", ""},
	} {
		if o := call(t, obu.with(strings.Fields(args)...)...); o.status != want.status || !strings.Contains(o.stdout, want.stdout) || !strings.Contains(o.stderr, want.stderr) {
			t.Errorf("%s: %+v", args, o)
		}
	}
	succeed(t, obu.with("outbox", "cancel", unwanted.ID)...)
	stop()

	obu.start()
	rsu.trust(obu, "--address", obu.status().Listen)
	rsu.start()
	eventually(t, "an empty outbox", func() bool {
		return len(parse[outbox.Listing](t, succeed(t, obu.with("outbox", "list", "--json")...)).Files) == 0
	})
	if !bytes.Equal(rsu.received(obu, "trip.log"), log) || rsu.received(obu, "stdin") != nil {
		t.Error("the inbox should have the file that was queued, and not the one that was cancelled")
	}
}
