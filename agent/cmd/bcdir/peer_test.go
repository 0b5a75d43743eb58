package main

import (
	"os"
	"slices"
	"strings"
	"testing"
)

func TestAPeerIsListedAndRemovedFromARunningAgent(t *testing.T) {
	t.Parallel()
	obu, rsu := newUnit(t, "obu"), newUnit(t, "rsu")
	original := string(must(os.ReadFile(obu.config)))
	obu.trust(rsu, "--address", "127.0.0.1:1", "--metered", "127.0.0.1:2")
	peers := parse[struct{ Peers []listedPeer }](t, succeed(t, obu.with("peer", "list", "--json")...)).Peers
	if len(peers) != 1 || peers[0].Key+"\n" != succeed(t, rsu.with("id")...) || !slices.Equal(peers[0].Paths, []listedPath{{"127.0.0.1:1", "", false}, {"127.0.0.1:2", "", true}}) {
		t.Errorf("the peers are %+v", peers)
	}
	if succeed(t, obu.with("peer", "remove", "rsu")...); string(must(os.ReadFile(obu.config))) != original {
		t.Errorf("adding and removing a peer left:\n%s", must(os.ReadFile(obu.config)))
	}

	obu.trust(rsu)
	obu.start()
	if out := succeed(t, obu.with("peer", "remove", "--name", "rsu")...); !strings.Contains(out, "has taken up") || len(obu.status().Peers) > 0 {
		t.Errorf("after %q the agent has %+v", out, obu.status().Peers)
	}
	for args, want := range map[string]string{"peer remove rsu": `no peer "rsu"`, "peer remove": "name one peer", "peer remove --name a b": "name one peer"} {
		if o := call(t, obu.with(strings.Fields(args)...)...); o.status != exitUsage || !strings.Contains(o.stderr, want) {
			t.Errorf("%s: %+v", args, o)
		}
	}
}
