//go:build unix

package compat

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"net/http"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// tourist notes the names that it meets in the answers of a build.
type tourist struct {
	t     *testing.T
	names []string
}

// neverDone is a send that waits for a peer that never comes.
const neverDone = "to=absent&name=x&progress=true"

var index = regexp.MustCompile(`\.\d+\b`)

// note adds the path and type of each field in a JSON document.
func (v *tourist) note(source, document string) fields {
	f := parse(v.t, document)
	for path, value := range f {
		kind := map[byte]string{'"': "string", 't': "boolean", 'f': "boolean", 'n': "null", '[': "empty", '{': "empty"}[value[0]]
		if kind == "" {
			kind = "number"
		}
		if kind != "empty" { // what would be in it is listed by jsonStructs
			v.names = append(v.names, "json "+source+": "+index.ReplaceAllString(path, "[]")+" "+kind)
		}
	}
	return f
}

// ask runs a command on a node with --json.
func (v *tourist) ask(n *node, command, rest string) fields {
	v.t.Helper()
	return v.note("bcdir "+command, n.run(command+" --json "+rest))
}

// request calls the node's API, and returns the status and the lines of the answer.
// It reads only the first line of an answer that has no end.
func (v *tourist) request(n *node, route, query, body string) (status int, lines []string) {
	v.t.Helper()
	client := http.Client{Timeout: patience, Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", filepath.Join(n.site, n.name, "agent.sock"))
		},
	}}
	method, path, _ := strings.Cut(route, " ")
	answer, err := client.Do(must(http.NewRequest(method, "http://bcdir"+path+"?"+query, strings.NewReader(body))))
	check(v.t, err)
	defer answer.Body.Close()
	scanner := bufio.NewScanner(answer.Body)
	endless := path == "/v1/arrivals" || query == neverDone
	for scanner.Buffer(nil, 1<<20); (len(lines) == 0 || !endless) && scanner.Scan(); {
		lines = append(lines, scanner.Text())
	}
	check(v.t, scanner.Err())
	return answer.StatusCode, lines
}

// call makes a request that must succeed, and notes its fields.
func (v *tourist) call(n *node, route, query, body string) {
	v.t.Helper()
	status, lines := v.request(n, route, query, body)
	if status != http.StatusOK {
		v.t.Errorf("%s?%s gave %d: %s", route, query, status, lines)
		return
	}
	if route == "GET /v1/policy" {
		lines = []string{strings.Join(lines, "")}
	}
	for _, line := range lines {
		v.note(route, line)
	}
}

// tour uses one build's commands on another's agents, and lists the JSON fields,
// routes, metrics and CSV columns that it meets.
func tour(t *testing.T, cli, agent build) []string {
	v, site := &tourist{t: t}, t.TempDir()
	run := func(command, rest string) fields {
		t.Helper()
		return v.note(command, cli.run(t, site, command+" --json "+rest))
	}
	rsu, obu := newNode(t, cli, agent, site, "rsu"), newNode(t, cli, agent, site, "obu")
	run("bcdir version", "")
	run("bcdir fleet init", "--dir fleet")
	stolen := run("bcdir init", "--dir stolen --name stolen --listen 127.0.0.1:0").text("key")
	run("bcdir fleet enrol", "--dir fleet --name stolen --role obu --key "+stolen)
	run("bcdir fleet revoke", "--dir fleet stolen")
	run("bcdir fleet list", "--dir fleet")
	rsu.enrol(cli, "rsu")
	v.ask(obu, "fleet join", cli.run(t, site, "bcdir fleet enrol --dir fleet --name obu --role obu --key "+obu.run("id")))
	v.ask(obu, "ota trust", "--key "+run("bcdir ota keygen", "--out release.key").text("key"))

	rsu.start()
	obu.start(installOnCommand...)
	v.ask(obu, "peer add", "--name rsu --address "+rsu.expect("status").text("listen")+" --key "+v.ask(rsu, "id", "").text("key"))
	obu.run("peer add --name absent --key " + run("bcdir init", "--dir absent --name absent --listen 127.0.0.1:0").text("key"))
	v.ask(obu, "check", "")
	diagnosis, _ := cli.try(t, site, obu.line("doctor --json")) // it fails on a machine with small socket buffers
	v.note("bcdir doctor", diagnosis)

	v.objects(rsu, obu)
	v.ask(rsu, "fleet load", "fleet/revocations")
	v.call(rsu, "PUT /v1/revocations", "", read(t, site, "fleet", "revocations"))
	v.call(rsu, "POST /v1/reload", "", "")
	v.trials(obu)
	v.policy(obu)
	v.updates(rsu, obu)
	v.metrics(obu)
	v.routes(obu)
	slices.Sort(v.names)
	return v.names
}

func (v *tourist) objects(rsu, obu *node) {
	save(v.t, object, obu.site, "object.txt")
	v.ask(obu, "send", "--to rsu --deadline 1m --late deliver --scheme bcdir --name first object.txt")
	v.call(obu, "POST /v1/send", "to=rsu&name=second", object)
	v.call(obu, "POST /v1/send", "to=rsu&name=third&deadline=1m&late=deliver&scheme=paper&progress=true", object)
	for _, name := range []string{"first", "second", "third"} {
		if read(v.t, rsu.site, "rsu", "inbox", "obu", name) != object {
			v.t.Errorf("the %s object arrived changed", name)
		}
	}
	v.call(rsu, "GET /v1/arrivals", "after=0&run=earlier", "")
	for _, n := range []*node{rsu, obu} {
		v.ask(n, "status", "")
		v.call(n, "GET /v1/status", "", "")
	}
	v.call(obu, "POST /v1/send", neverDone, object)
	for _, query := range []string{"to=nobody&name=x", "to=absent&name=x&deadline=1ms", "to=rsu"} {
		status, lines := v.request(obu, "POST /v1/send", query, "")
		v.names = append(v.names, fmt.Sprintf("error %d %s", status, v.note("an error", strings.Join(lines, "")).text("code")))
	}
}

func (v *tourist) trials(obu *node) {
	v.ask(obu, "trial", "--to rsu --direction both --count 2 --size 5KB --interval 20ms --deadline 1m --out trial.jsonl")
	v.call(obu, "POST /v1/trial", "to=rsu&direction=up&size=5KB&count=1&duration=1m&interval=20ms&deadline=1m&late=drop&schemes=bcdir", "")
	for line := range strings.Lines(read(v.t, obu.site, "trial.jsonl")) {
		v.note("a trial's log", line)
	}
	obu.agent.run(v.t, obu.site, "lab report trial.jsonl --csv trial.csv")
	header, _, _ := strings.Cut(read(v.t, obu.site, "trial.csv"), "\n")
	for column := range strings.SplitSeq(header, ",") {
		v.names = append(v.names, "column lab report --csv: "+column)
	}
}

func (v *tourist) policy(obu *node) {
	v.ask(obu, "policy show", "")
	obu.run("policy export policy.json")
	v.note("bcdir policy export", read(v.t, obu.site, "policy.json"))
	v.ask(obu, "policy reset", "")
	v.ask(obu, "policy import", "policy.json")
	v.call(obu, "GET /v1/policy", "", "")
	v.call(obu, "PUT /v1/policy", "", read(v.t, obu.site, "policy.json"))
}

func (v *tourist) updates(rsu, obu *node) {
	pack := func(version string) {
		save(v.t, content(version, 1000), rsu.site, "root.img")
		v.note("bcdir ota pack", rsu.cli.run(v.t, rsu.site, "bcdir ota pack --json --key release.key --hardware obu-a root.img --version "+version+" --out "+version))
	}
	pack("7")
	v.ask(rsu, "ota publish", "7")
	obu.await("ota status", "state=staged", "version=7")
	v.ask(obu, "ota status", "")
	v.ask(obu, "ota install", "")
	rsu.await("ota status", "peers.0.installed_version=7")
	v.ask(rsu, "ota status", "")
	v.call(rsu, "GET /v1/ota", "", "")
	v.ask(rsu, "ota list", "")
	v.ask(rsu, "ota withdraw", "7")

	pack("8")
	manifest := read(v.t, rsu.site, "8", "manifest")
	v.call(rsu, "POST /v1/ota/publish", fmt.Sprint("manifest_bytes=", len(manifest)), manifest+content("8", 1000))
	obu.await("ota status", "state=staged", "version=8")
	v.call(obu, "POST /v1/ota/install", "", "")
	v.call(rsu, "POST /v1/ota/withdraw", "update=8", "")
}

// metrics notes each family with its type, and each sample's labels. Those of the Go runtime are not ours to keep.
func (v *tourist) metrics(n *node) {
	_, lines := v.request(n, "GET /metrics", "", "")
	for _, line := range lines {
		if family, ok := strings.CutPrefix(line, "# TYPE bcdir_"); ok {
			v.names = append(v.names, "metric bcdir_"+family)
		} else if name, labels, ok := strings.Cut(line, "{"); ok && strings.HasPrefix(name, "bcdir_") {
			for _, label := range matches(`(\w+)="`, labels) {
				v.names = append(v.names, "metric "+name+"{"+label+"}")
			}
		}
	}
}

// routes notes each route that the agent's source spells out, if the agent has it.
// The unknown parameter keeps the request from doing anything.
func (v *tourist) routes(n *node) {
	for _, path := range n.agent.goFiles() {
		for _, route := range matches(`"((?:GET|PUT|POST|DELETE) /[\w/]+)"`, read(v.t, path)) {
			if status, _ := v.request(n, route, "unknown=1", ""); status != http.StatusNotFound {
				v.names = append(v.names, "route "+route)
			}
		}
	}
}
