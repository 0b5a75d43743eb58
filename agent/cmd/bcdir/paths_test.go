package main

import (
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent/internal/services/control"
	"github.com/bcdir/bcdir/radio/emu"
)

// write appends to the unit's config.
func (u *unit) write(text string) {
	if err := os.WriteFile(u.config, append(must(os.ReadFile(u.config)), text...), 0o600); err != nil {
		u.t.Fatal(err)
	}
}

func TestPeerAddWritesPaths(t *testing.T) {
	key, device := strings.TrimSpace(succeed(t, newUnit(t, "rsu").with("id")...)), must(net.Interfaces())[0].Name
	const path = "\n[[peer.path]]\naddress = "
	for flags, want := range map[string]outcome{
		"--address a:1":                 {0, `address = "a:1"` + "\n", ""},
		"--metered b:1 --address a:1":   {0, `address = "a:1"` + "\n" + path + `"b:1"` + "\nmetered = true\n", ""},
		"--address a:1 --address b:1":   {0, path + `"a:1"` + "\n" + path + `"b:1"` + "\n", ""},
		"--address a:1@" + device:       {0, path + `"a:1"` + "\ninterface = \"" + device + "\"\n", ""},
		"--address a:1 --metered A:1":   {2, "", "the path to A:1 is given twice"},
		"--metered a:1@" + device + "x": {2, "", "did you mean " + device},
		"--metered a:1@":                {2, "", `there is no interface ""`},
		"--address @" + device:          {2, "", "is not HOST:PORT"},
		"--address a:1 --metered b":     {2, "", `address "b" is not HOST:PORT`},

		"--address a:1 --address a:2 --address a:3 --address a:4 --metered a:5": {2, "", "over the limit of 4"},
	} {
		u := newUnit(t, "obu")
		before := string(must(os.ReadFile(u.config)))
		if want.status == 0 {
			before += "\n[[peer]]\nname = \"rsu\"\nkey = \"" + key + "\"\n"
		}
		got := call(t, append(u.with("peer", "add", "--name", "rsu", "--key", key), strings.Fields(flags)...)...)
		if after := string(must(os.ReadFile(u.config))); got.status != want.status || !strings.Contains(got.stderr, want.stderr) || after != before+want.stdout {
			t.Errorf("%s: got %+v, and the file\n%s", flags, got, after)
		}
	}
}

func TestWrongPathsAreNamedAndTheGoodOneGoesOn(t *testing.T) {
	t.Parallel()
	rsu, obu := newUnit(t, "rsu"), newUnit(t, "obu")
	rsu.trust(obu)
	rsu.start()
	obu.trust(rsu, "--address", rsu.status().Listen)
	good := must(os.ReadFile(obu.config))
	obu.write("[[peer.path]]\naddress = '127.0.0.1:9'\nmeterd = true\n[[peer.path]]\naddress = '" + rsu.status().Listen + "'\ninterface = 'absent7'\n")
	if o := call(t, obu.with("check")...); o.status != exitUsage || !strings.Contains(o.stderr, "did you mean metered?") {
		t.Errorf("check: %+v", o)
	}
	if o := call(t, obu.with("doctor")...); o.status != exitFailed || !strings.Contains(o.stdout, "did you mean metered?") || !strings.Contains(o.stdout, `no interface "absent7"`) {
		t.Errorf("doctor: %+v", o)
	}
	obu.start()
	succeed(t, obu.with("send", "--to", "rsu", "-")...)
	eventually(t, "both warnings", func() bool { return obu.warns("did you mean metered?") && obu.warns("interface") })
	if o := call(t, obu.with("doctor")...); strings.Count(o.stdout, "meterd") != 1 {
		t.Errorf("doctor, beside the agent: %+v", o)
	}
	if err := os.WriteFile(obu.config, good, 0o600); err != nil {
		t.Fatal(err)
	}
	if err := control.Client(filepath.Join(obu.dir, "agent.sock")).Reload(t.Context()); err != nil {
		t.Fatal(err)
	}
	if s := obu.status(); len(s.Warnings) > 0 || len(s.Peers[0].Paths) != 1 || !s.Peers[0].Connected {
		t.Errorf("once mended: %+v", s)
	}
}

func TestACapThatNeedsARestartIsAWarning(t *testing.T) {
	u := newUnit(t, "obu")
	stop := u.start()
	u.write("[metered]\ndaily = '1MB'\n")
	if u.trust(newUnit(t, "rsu")); !u.warns("until the agent is restarted") {
		t.Errorf("after a reload: %+v", u.status())
	}
	stop()
	if u.start(); u.warns("metered") || u.status().Metered.DailyCap != 1e6 {
		t.Errorf("after a restart: %+v", u.status())
	}
}

func TestSendSaysWhyItWaitsOnAMeteredPath(t *testing.T) {
	t.Parallel()
	radio := must(emu.New(emu.Profile{RTT: 2 * time.Millisecond, Seed: 1, Phases: []emu.Phase{{Rate: 50e6}}}))
	defer radio.Close()
	radio.SetOutage(true)
	rsu, obu := newUnit(t, "rsu"), newUnit(t, "obu")
	rsu.trust(obu)
	rsu.start()
	obu.trust(rsu, "--address", must(radio.Relay("127.0.0.1:0", rsu.status().Listen)).Addr().String(), "--metered", rsu.status().Listen)
	obu.start("BCDIR_METERED_DAILY=200KB")
	obu.awaitPeer()

	var stderr buffer
	ended := make(chan int, 1)
	go func() {
		ended <- execute(t.Context(), &shell{stdin: strings.NewReader("log"), stdout: new(buffer), stderr: &stderr}, obu.with("send", "--to", "rsu", "--name", "log", "-"))
	}()
	succeed(t, obu.with("send", "--to", "rsu", "--allow-metered", "-")...)
	succeed(t, rsu.with("send", "--to", "obu", "--deadline", "1m", "-")...)
	eventually(t, "the notice", func() bool { return strings.Contains(stderr.String(), "give --allow-metered") })
	if text := succeed(t, obu.with("status")...); !strings.Contains(text, "metered  yes") || !strings.Contains(text, "free     no") || !strings.Contains(text, " of 200.0 KB today") {
		t.Errorf("the status is\n%s", text)
	}

	if o := call(t, obu.with("send", "--to", "rsu", "--deadline", "300ms", writeFile(t, "tile", randomBytes(250_000)))...); o.status != 0 && o.status != exitDeadline {
		t.Errorf("the object that reaches the cap: %+v", o)
	}
	eventually(t, "the cap's notice", func() bool { return strings.Contains(stderr.String(), "closed at their cap") })
	if o := call(t, obu.with("send", "--to", "rsu", "--deadline", "500ms", "-")...); o.status != exitDeadline || !strings.Contains(o.stderr, "metered paths are at their cap") || rsu.received(obu, "log") != nil {
		t.Errorf("at the cap: %+v", o)
	}
	if radio.SetOutage(false); <-ended != 0 || string(rsu.received(obu, "log")) != "log" {
		t.Errorf("once the free path was back: %s", &stderr)
	}
}
