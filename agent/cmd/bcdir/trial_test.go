package main

import (
	"context"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/bcdir/bcdir/agent/internal/edges/posterior"
	"github.com/bcdir/bcdir/agent/internal/services/trial"
)

// trackside returns a vehicle that is stopped, and that will dial a running roadside unit.
func trackside(t *testing.T) (obu, rsu *unit) {
	obu, rsu = newUnit(t, "obu"), newUnit(t, "rsu")
	rsu.trust(obu)
	rsu.start()
	obu.trust(rsu, "--address", rsu.status().Listen)
	return obu, rsu
}

func TestTrialLogsEachMessageAndShowsInMetricsAndQlog(t *testing.T) {
	obu, rsu := trackside(t)
	qlogs, out := filepath.Join(obu.dir, "qlog"), filepath.Join(obu.dir, "log")
	stop := obu.start("BCDIR_METRICS_LISTEN=127.0.0.1:0", "BCDIR_QLOG_DIR="+qlogs)
	args := obu.with("trial", "--to", "rsu", "--size", "5KB", "--count", "4", "--interval", "10ms", "--deadline", "20s", "--scheme", "fixed:4,1,1", "--scheme", "stream", "--out", out, "--json")
	if r := parse[trialResult](t, succeed(t, args...)); r.Messages != 4 || r.OnTime != 4 || r.Schemes[1].Scheme != "stream/radio" {
		t.Errorf("%+v", r)
	}
	lines := strings.Split(strings.TrimSpace(string(must(os.ReadFile(out)))), "\n")
	if first := parse[trial.Line](t, lines[0]); len(lines) != 6 || first.Settings.Size != 5000 || first.Version == "" {
		t.Errorf("%q", lines)
	}
	if o := call(t, args...); o.status != exitUsage || !strings.Contains(o.stderr, "never replaced") {
		t.Errorf("onto the same log: %+v", o)
	}
	if kept, _ := os.ReadDir(filepath.Join(rsu.dir, "inbox", "obu")); len(kept) != 0 {
		t.Errorf("the inbox holds %v", kept)
	}

	eventually(t, "the address in the log", func() bool { return strings.Contains(obu.log.String(), "serving metrics") })
	address := regexp.MustCompile(`serving metrics address=(\S+)`).FindStringSubmatch(obu.log.String())[1]
	for path, want := range map[string]string{"/metrics": "counter\nbcdir_peer_delivered_objects_total{peer=\"rsu\"} 4\n", "/v1/status": "404"} {
		answer, err := http.Get("http://" + address + path)
		if err != nil {
			t.Fatal(err)
		}
		if page := string(must(io.ReadAll(answer.Body))); answer.Body.Close() != nil || !strings.Contains(page, want) || strings.Contains(page, "sinr_decibels{") {
			t.Errorf("%s: %s", path, page)
		}
	}

	stop()
	sent := 0
	for record := range strings.SplitSeq(string(must(os.ReadFile(must(filepath.Glob(qlogs + "/*.sqlog"))[0])))[1:], "\x1e") {
		if strings.HasSuffix(parse[struct{ Name string }](t, record).Name, ":packet_sent") {
			sent++
		}
	}
	if sent < 16 {
		t.Errorf("the qlog has %d packets of 20 KB", sent)
	}
}

func TestTrialMistakesLeaveNoLog(t *testing.T) {
	obu, _ := trackside(t)
	out := filepath.Join(obu.dir, "log")
	for flags, want := range map[string]struct {
		status int
		text   string
	}{
		"--to nobody": {2, "this node has rsu"}, "--to rsu --interval 300": {2, "interval: "}, "--to rsu --count 0": {2, "at least 1"},
		"--to rsu --size 5MB": {2, "4MiB"}, "--to rsu --direction left": {2, "up, down or both"}, "--to rsu": {1, "no agent is running"},
	} {
		o := call(t, obu.with(strings.Fields("trial --out "+out+" "+flags)...)...)
		if _, err := os.Stat(out); o.status != want.status || !strings.Contains(o.stderr, want.text) || err == nil {
			t.Errorf("%s: %+v", flags, o)
		}
	}
}

func TestInterruptedCommandsEndWell(t *testing.T) {
	obu, _ := trackside(t)
	obu.start()
	for command, want := range map[string][2]string{
		"trial --to rsu --size 1KB --interval 50ms": {"| now ", "The deadline was "},
		"status --watch --json":                     {"}\n{", `"peers"`},
	} {
		var output buffer
		ctx, interrupt := context.WithCancel(t.Context())
		ended := make(chan int)
		go func() {
			ended <- execute(ctx, &shell{stdout: &output, stderr: &output}, obu.with(strings.Fields(command)...))
		}()
		eventually(t, command, func() bool { return strings.Contains(output.String(), want[0]) })
		if interrupt(); <-ended != 0 || !strings.Contains(output.String(), want[1]) {
			t.Errorf("%s:\n%s", command, &output)
		}
	}
}

func TestPolicyMovesBetweenRunningAndStoppedNodes(t *testing.T) {
	obu, rsu := trackside(t)
	stop := obu.start("BCDIR_TRIAL_TO=rsu", "BCDIR_TRIAL_COUNT=3", "BCDIR_TRIAL_SIZE=1KB", "BCDIR_TRIAL_INTERVAL=10ms", "BCDIR_TRIAL_DEADLINE=20s", "BCDIR_TRIAL_SCHEMES=paper")
	eventually(t, "the config's trial", func() bool {
		log, _ := os.ReadFile(filepath.Join(obu.dir, "trials", "trial-0001.jsonl"))
		return strings.Contains(string(log), `"reason":"done"`)
	})
	exported := succeed(t, obu.with("policy", "export")...)
	if stop(); succeed(t, obu.with("policy", "export")...) != exported {
		t.Error("the stopped node exports something else")
	}
	file, fresh := writeFile(t, "learned.json", []byte(exported)), newUnit(t, "fresh")
	rounds := func(u *unit) uint64 {
		return parse[posterior.Description](t, succeed(t, u.with("policy", "show", "--json")...)).Schemes[1].Rounds
	}
	for _, u := range []*unit{rsu, fresh} {
		if succeed(t, u.with("policy", "import", file)...); rounds(u) != 3 {
			t.Errorf("%s has %d rounds", u.name, rounds(u))
		}
	}
	stop = fresh.start()
	other := writeFile(t, "other.json", []byte(strings.Replace(exported, `"policy_version": `, `"policy_version": 7`, 1)))
	if o := call(t, fresh.with("policy", "import", other)...); o.status != exitUsage || !strings.Contains(o.stderr, "policy version 7") {
		t.Errorf("%+v", o)
	}
	for _, u := range []*unit{rsu, fresh} {
		if p := u.status().Policy; p.Rounds != 3 || p.SavedRounds != 3 {
			t.Errorf("%s: %+v", u.name, p)
		}
	}
	succeed(t, fresh.with("policy", "reset")...)
	succeed(t, obu.with("policy", "reset")...)
	if stop(); rounds(fresh) != 0 || rounds(obu) != 0 {
		t.Error("a reset did not last")
	}
}
