package config

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/bcdir/bcdir/agent"
)

// twoPeers ends on line 8, in a peer that has one good path.
const twoPeers = `listen = "192.0.2.9:1"
[[peer]]
name = "other"
key = "` + ownKey + `"
[[peer]]
name = "rsu"
key = "` + peerKey + `"
address = "192.0.2.1:4433"
`

func TestAWrongPathIsLeftOutAndTheOthersGoOn(t *testing.T) {
	const table, last = "[[peer.path]]\n", "[[peer.path]]\naddress = 'depot.example:4433'\nmetered = true\n"
	good := []agent.Path{{Address: "192.0.2.1:4433"}, {Address: "depot.example:4433", Metered: true}}
	for wrong, want := range map[string]string{
		table + "address = 'a:1'\nmeterd = true\n":   `f.toml: peer "rsu": path 1 (line 9) is left out: unknown key "meterd"; did you mean metered?`,
		table + "address = 'a:1'\nmetered = 'yes'\n": `metered: "yes" is neither true nor false`,
		table + "address = 'a:1'\ncolour = 1\n":      `a path has only address, interface, metered`,
		table + "address = ['a:1']\n":                `address: give one value`,
		table + "interface = 'wwan0'\n":              `address is missing`,
		table + "address = 'host'\n":                 `address "host" is not HOST:PORT`,
		table + "address = '[2001:db8::1]:1'\n":      `has the other IP version`,
		table + "address = '192.0.2.1:4433'\n":       `the path to 192.0.2.1:4433 is given twice`,
		"[[peer.paths]]\naddress = 'a:1'\n":          `a path is left out: unknown key "paths"; did you mean [[peer.path]]?`,
	} {
		c, err := parse("f.toml", []byte(twoPeers+wrong+last), nil)
		if err != nil {
			t.Errorf("%q: %v", wrong, err)
		} else if len(c.PathFaults) != 1 || !strings.Contains(c.PathErr().Error(), want) || !slices.Equal(PathsOf(c.Node.Peers[1]), good) {
			t.Errorf("%q left %+v:\n got %v\nwant %s", wrong, c.Node.Peers[1], c.PathErr(), want)
		}
	}
}

func TestWhichPathsAreKept(t *testing.T) {
	var many string
	for port := range 20 {
		many += "[[peer.path]]\naddress = 'a:" + strings.Repeat("1", port%4+1) + "'\n"
	}
	radio := agent.Path{Address: "192.0.2.1:4433"}
	for _, c := range []struct {
		text   string
		want   []agent.Path
		faults int
		words  string
	}{
		{twoPeers + "[[peer.path]]\naddress = '192.0.2.1:4433'\nmetered = true", []agent.Path{{Address: radio.Address, Metered: true}}, 1, "given twice"},
		{strings.Replace(twoPeers, ":4433", "", 1) + "[[peer.path]]\naddress = 'a:1'", []agent.Path{{Address: "a:1"}}, 1, "its address is left out"},
		{twoPeers + "[peer.path]\naddress = 'a:1'", []agent.Path{radio}, 1, "double brackets"},
		{twoPeers + many, []agent.Path{radio, {Address: "a:1"}, {Address: "a:11"}, {Address: "a:111"}}, maxPathFaults, "path 4 (line 15) is left out: the peer's 5 paths are over the limit of 4"},
	} {
		got := must(parse("f.toml", []byte(c.text), nil))
		if paths := PathsOf(got.Node.Peers[1]); !slices.Equal(paths, c.want) || len(got.PathFaults) != c.faults || !strings.Contains(got.PathErr().Error(), c.words) {
			t.Errorf("%s: kept %+v, with %v", c.words, paths, got.PathErr())
		}
	}
}

func TestAddPeerGivesTheLastPeerFurtherPaths(t *testing.T) {
	s := must(Init(t.TempDir(), "a", ":1"))
	first, last := testPeer(1), testPeer(2)
	must(AddPeer(s.Config, nil, first))
	must(AddPeer(s.Config, nil, last))
	if err := os.WriteFile(s.Config, append(must(os.ReadFile(s.Config)), "[metered]\ndaily = '1MB'\n"...), 0o600); err != nil {
		t.Fatal(err)
	}
	cellular := []agent.Path{{Address: "depot.example:4433", Interface: "wwan0", Metered: true}}
	first.Paths, last.Paths = cellular, cellular
	if !must(AddPeer(s.Config, nil, last)) || must(AddPeer(s.Config, nil, last)) {
		t.Error("the path was not added exactly once")
	}
	twice, broken := testPeer(3), testPeer(3)
	twice.Paths, broken.Paths = []agent.Path{{Address: twice.Address, Metered: true}}, []agent.Path{{Address: "a:1", Interface: "a\nb"}}
	for want, p := range map[string]agent.Peer{"is not the last": first, "another key or address": testPeer(2), "given twice": twice, "control character": broken} {
		if _, err := AddPeer(s.Config, nil, p); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	c := must(Load(s.Config, nil))
	if peers := c.Node.Peers; len(peers) != 2 || peers[0].Paths != nil || !slices.Equal(peers[1].Paths, cellular) || c.Node.Metered.Daily != 1e6 {
		t.Errorf("the file has %+v", c.Node)
	}
}
