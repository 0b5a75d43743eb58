package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bcdir/bcdir/agent/internal/services/control"
)

func TestReceiveFollowsTopicsAndTheInbox(t *testing.T) {
	rsu, obu := newUnit(t, "rsu"), newUnit(t, "obu")
	rsu.trust(obu)
	stop := rsu.start()
	obu.trust(rsu, "--address", rsu.status().Listen)
	obu.start()
	send := func(topic string) outcome {
		return call(t, obu.with("send", "--to", "rsu", "--topic", topic, "--json", "-")...)
	}
	if o := send("a"); o.status != 1 || !strings.Contains(o.stdout, `"code":"no_follower"`) || !strings.Contains(o.stderr, `no program on rsu follows "a"`) {
		t.Errorf("with no follower: %+v", o)
	}
	// receive returns once the command has been sent one object. Each has a topic of its own, since the last may linger.
	receive := func(topic string, flags ...string) <-chan outcome {
		ended := make(chan outcome, 1)
		go func() { ended <- call(t, rsu.with(append([]string{"receive"}, flags...)...)...) }()
		eventually(t, "a follower", func() bool { return send(topic).status == 0 })
		return ended
	}

	if o := <-receive("pipe/a", "--topic", "pipe/+", "--count", "1", "--out", "-"); o.status != 0 || o.stdout != "hello" || !strings.HasPrefix(o.stderr, "obu sent topic pipe/a (5 B) in ") {
		t.Errorf("to a pipe: %+v", o)
	}
	dir := filepath.Dir(writeFile(t, "00000007-old", nil))
	a := parse[savedArrival](t, (<-receive("dir/../a", "--topic", "dir/#", "--count", "1", "--out", dir, "--json")).stdout)
	if a.From != "obu" || a.Topic != "dir/../a" || a.Bytes != 5 || a.Saved != filepath.Join(dir, "00000008-dir_.._a") || string(must(os.ReadFile(a.Saved))) != "hello" {
		t.Errorf("to a folder: %+v", a)
	}

	ended := receive("any", "--count", "2", "--json")
	succeed(t, obu.with("send", "--to", "rsu", "-")...)
	o := <-ended
	if path := filepath.Join(rsu.dir, "inbox", "obu", "stdin"); !strings.Contains(o.stdout, `"topic":"any","bytes":5`) || !strings.Contains(o.stdout, `"path":"`+path+`","bytes":5`) {
		t.Errorf("with no filter: %+v", o)
	}
	if stored := must(os.ReadDir(filepath.Join(rsu.dir, "inbox", "obu"))); len(stored) != 1 {
		t.Errorf("the inbox holds %v", stored)
	}

	ended = receive("$last", "--topic", "$last")
	if stop(); !strings.Contains((<-ended).stderr, "agent stopped") {
		t.Error("a follower was not told that the agent stopped")
	}
}

func TestAReplacedSendHasItsOwnStatus(t *testing.T) {
	obu := newUnit(t, "obu")
	obu.trust(newUnit(t, "rsu"))
	stop := obu.start()
	ended := make(chan outcome)
	for range 2 {
		go func() {
			ended <- call(t, obu.with("send", "--to", "rsu", "--topic", "cam", "--latest", "--json", "-")...)
		}()
	}
	if o := <-ended; o.status != 5 || parse[control.Result](t, o.stdout).Code != "replaced" || !strings.Contains(o.stderr, "replaced by a newer object") {
		t.Errorf("got %+v", o)
	}
	stop()
	<-ended
}

func TestTwoCommandsShareAFolder(t *testing.T) {
	dir := t.TempDir()
	for i, want := range []string{"00000001-a", "00000002-a"} {
		if path, err := (&bodyFolder{dir: dir}).keep(control.TopicArrival{Topic: "a"}); path != filepath.Join(dir, want) || len(must(os.ReadDir(dir))) != i+1 {
			t.Errorf("got %s, %v", path, err)
		}
	}
}
