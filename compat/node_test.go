//go:build unix

package compat

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/bcdir/bcdir/radio/emu"
)

// node is a unit whose files are in the folder site/name. Its commands run in
// site, which it shares with its peers and their fleet.
type node struct {
	t          *testing.T
	cli, agent build
	site, name string
	stop       func()
}

func newNode(t *testing.T, cli, agent build, site, name string) *node {
	cli.run(t, site, "bcdir init --listen 127.0.0.1:0 --dir "+name+" --name "+name)
	return &node{t: t, cli: cli, agent: agent, site: site, name: name}
}

func (n *node) line(command string) string {
	return "bcdir " + command + " --config " + n.name + "/agent.toml"
}

func (n *node) run(command string) string {
	n.t.Helper()
	return n.cli.run(n.t, n.site, n.line(command))
}

// enrol puts the node in the fleet whose folder is site/fleet.
func (n *node) enrol(office build, role string) {
	n.run("fleet join " + office.run(n.t, n.site, "bcdir fleet enrol --dir fleet --name "+n.name+" --role "+role+" --key "+n.run("id")))
}

// start runs the agent until stop, or the end of the test.
func (n *node) start(environ ...string) {
	n.t.Helper()
	var log bytes.Buffer
	cmd := n.agent.command(context.Background(), n.site, "bcdir", "run", "--config", n.name+"/agent.toml")
	cmd.Env, cmd.Stderr = append(cmd.Env, environ...), &log
	check(n.t, cmd.Start())
	n.stop = sync.OnceFunc(func() {
		defer time.AfterFunc(patience, func() { _ = cmd.Process.Kill() }).Stop()
		_ = cmd.Process.Signal(syscall.SIGTERM) // if it has died, Wait says how
		if err := cmd.Wait(); err != nil || n.t.Failed() {
			n.t.Errorf("%s (%s) ended with %v, and logged:\n%s", n.name, n.agent.name, err, &log)
		}
	})
	n.t.Cleanup(n.stop)
	n.await("status", "name="+n.name)
}

// await repeats a command until its JSON has each of wanted, and returns that JSON.
func (n *node) await(command string, wanted ...string) fields {
	n.t.Helper()
	for start := time.Now(); ; time.Sleep(20 * time.Millisecond) {
		output, err := n.cli.try(n.t, n.site, n.line(command+" --json"))
		if err == nil && len(parse(n.t, output).lacks(wanted)) == 0 {
			return parse(n.t, output)
		}
		if time.Since(start) > patience {
			n.t.Fatalf("%s on %s never gave %q; the last answer was %s, %v", command, n.name, wanted, output, err)
		}
	}
}

// expect runs a command once, and returns its JSON, which must have each of wanted.
func (n *node) expect(command string, wanted ...string) fields {
	n.t.Helper()
	return expect(n.t, command+" on "+n.name, n.run(command+" --json"), wanted...)
}

// relay returns an emulated link, and an address that leads over it to the running node.
func (n *node) relay(phase emu.Phase) (*emu.Link, string) {
	link := must(emu.New(emu.Profile{RTT: 2 * time.Millisecond, Seed: 1, Phases: []emu.Phase{phase}}))
	n.t.Cleanup(func() { _ = link.Close() })
	return link, must(link.Relay("127.0.0.1:0", n.expect("status").text("listen"))).Addr().String()
}

// redirect changes the address of the stopped node's one pinned peer.
func (n *node) redirect(address string) {
	path := filepath.Join(n.site, n.name, "agent.toml")
	save(n.t, regexp.MustCompile(`address = ".*"`).ReplaceAllString(read(n.t, path), `address = "`+address+`"`), path)
}

// fields holds the values of a JSON document by path, such as "peers.0.name".
type fields map[string]json.RawMessage

func parse(t *testing.T, document string) fields {
	t.Helper()
	if !json.Valid([]byte(document)) {
		t.Fatalf("%q is not JSON", document)
	}
	f := fields{}
	f.add("", json.RawMessage(document))
	return f
}

func (f fields) add(path string, value json.RawMessage) {
	var object map[string]json.RawMessage
	var array []json.RawMessage
	switch {
	case json.Unmarshal(value, &object) == nil && len(object) > 0:
		for name, inner := range object {
			f.add(path+"."+name, inner)
		}
	case json.Unmarshal(value, &array) == nil && len(array) > 0:
		for i, inner := range array {
			f.add(path+"."+strconv.Itoa(i), inner)
		}
	default:
		f[strings.TrimPrefix(path, ".")] = value
	}
}

// text returns a value, without quotes if it is a string.
func (f fields) text(path string) (text string) {
	if json.Unmarshal(f[path], &text) != nil {
		return string(f[path])
	}
	return text
}

// all lists the values in the form PATH=VALUE.
func (f fields) all() (list []string) {
	for _, path := range slices.Sorted(maps.Keys(f)) {
		list = append(list, path+"="+f.text(path))
	}
	return list
}

// lacks describes those of wanted, in the form PATH=VALUE, that do not hold.
func (f fields) lacks(wanted []string) (faults []string) {
	for _, w := range wanted {
		if path, value, _ := strings.Cut(w, "="); f[path] == nil || f.text(path) != value {
			faults = append(faults, fmt.Sprintf("%s is %.80q and not %.80q", path, f.text(path), value))
		}
	}
	return faults
}

func expect(t *testing.T, what, document string, wanted ...string) fields {
	t.Helper()
	f := parse(t, document)
	if faults := f.lacks(wanted); faults != nil {
		t.Fatalf("%s: %s, in %.1000s", what, strings.Join(faults, "; "), document)
	}
	return f
}
