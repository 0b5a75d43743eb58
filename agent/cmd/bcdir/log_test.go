package main

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent/internal/services/control"
)

func TestABlockedLogStopsNothing(t *testing.T) {
	rsu, obu := newUnit(t, "rsu"), newUnit(t, "obu")
	rsu.trust(obu)
	unread, stderr := io.Pipe()
	defer unread.Close()
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	sh, ended := &shell{stderr: stderr}, make(chan int)
	go func() { ended <- execute(ctx, sh, rsu.with("run")) }()
	obu.trust(rsu, "--address", rsu.status().Listen)
	obu.start()
	succeed(t, obu.with("send", "--to", "rsu", "-")...)

	// Each failed reload is logged, with the name of the key that is at fault.
	good := must(os.ReadFile(rsu.config))
	if err := os.WriteFile(rsu.config, append(good, "address = '"+strings.Repeat("x", 100_000)+"'\n"...), 0o644); err != nil {
		t.Fatal(err)
	}
	client := control.Client(filepath.Join(rsu.dir, "agent.sock"))
	eventually(t, "lines to be dropped, and a warning", func() bool {
		s := must(client.Status(ctx))
		for i := 0; s.DroppedLogLines == 0 && i < 50; i++ {
			_ = client.Reload(ctx)
		}
		return s.DroppedLogLines > 0 && strings.Contains(formatStatus(s), "the log is blocked")
	})
	if stop(); <-ended != 0 || string(rsu.received(obu, "stdin")) != "hello" {
		t.Error("the agent failed, or lost the object")
	}
}

func TestTheLastErrorDoesNotHoldUpTheExit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		unread, stderr := io.Pipe()
		defer unread.Close()
		if status := execute(t.Context(), &shell{stderr: stderr}, []string{"run", "--config", "nowhere.toml"}); status != exitUsage {
			t.Errorf("status %d", status)
		}
	})
}

func TestAStepOfTheShutdownIsGivenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		if err := stopWithin(time.Second, "saving", func() error { <-t.Context().Done(); return nil }); err == nil {
			t.Error("a step that never ended was not reported")
		}
	})
}

const hostileWords = "a\x1b[2J\nforged\u202e\u009b\u2028\x7fé"

func TestAPeersWordsStayTextInLogsTablesAndJSON(t *testing.T) {
	var textLog, jsonLog, result strings.Builder
	for format, out := range map[string]io.Writer{"text": &textLog, "json": &jsonLog} {
		logger := newLogger(out, format, false)
		logger.Warn().Str("name", hostileWords).Strs("all", []string{hostileWords}).Err(errors.New(hostileWords)).Msg(hostileWords)
	}
	if err := report(&shell{stdout: &result, json: true}, map[string]string{"name": hostileWords}, ""); err != nil {
		t.Fatal(err)
	}
	for _, out := range []string{textLog.String(), jsonLog.String(), result.String(), table([]string{hostileWords + "\t" + hostileWords})} {
		if line := strings.TrimSuffix(out, "\n"); strings.ContainsAny(line, "\x1b\n\u202e\u009b\u2028\x7f") || !strings.Contains(line, "é") {
			t.Errorf("got %q", out)
		}
	}
	for _, out := range []string{jsonLog.String(), result.String()} {
		if got := parse[struct{ Name string }](t, out).Name; got != hostileWords {
			t.Errorf("JSON changed the value to %q", got)
		}
	}
}

func TestFaultsOfMetricsAndTheBootTrialShowAndClear(t *testing.T) {
	taken := must(net.Listen("tcp", "127.0.0.1:0"))
	defer taken.Close()
	obu, data := newUnit(t, "obu"), filepath.Join(t.TempDir(), "data")
	obu.trust(newUnit(t, "rsu"))
	obu.start("BCDIR_METRICS_LISTEN="+taken.Addr().String(), "BCDIR_TRIAL_TO=rsu", "BCDIR_TRIAL_DIR="+filepath.Join(data, "trials"))
	warns := func(of string) bool { return strings.Contains(strings.Join(obu.status().Warnings, "\n"), of) }
	eventually(t, "both warnings", func() bool { return warns("metrics.listen") && warns(data+" is missing") })
	taken.Close()
	eventually(t, "the metrics to be served", func() bool { return !warns("metrics.listen") })
}

func TestNoFolderAboveADataFolderIsMade(t *testing.T) {
	u, data := newUnit(t, "obu"), filepath.Join(t.TempDir(), "data")
	for _, environ := range [][]string{
		{"BCDIR_SOCKET=" + data + "/agent.sock", "BCDIR_STATE_DIR=" + data + "/state"},
		{"BCDIR_SOCKET=" + data + "/run/agent.sock", "BCDIR_INBOX=" + data + "/bcdir/inbox"},
		{"BCDIR_SOCKET=" + data + "/updates/agent.sock", "BCDIR_OTA_DIR=" + data + "/updates"},
		{"BCDIR_KEY_FILE=" + data + "/agent.key"},
	} {
		var stderr buffer
		ended, stop := context.WithCancel(t.Context())
		stop()
		status := execute(ended, &shell{stderr: &stderr, environ: environ}, u.with("run", "--create-key"))
		if _, err := os.Stat(data); err == nil || status != exitFailed || !strings.Contains(stderr.String(), "create or mount") {
			t.Fatalf("%v: status %d, %v, %s", environ, status, err, &stderr)
		}
	}
	socket := filepath.Join(data, "run", "agent.sock")
	ended, stop := context.WithCancel(t.Context())
	stop()
	if status := execute(ended, &shell{stderr: &u.log, environ: []string{"BCDIR_SOCKET=" + socket}}, u.with("run")); status != 0 {
		t.Errorf("a folder for the socket alone was not made: %s", &u.log)
	}
}
