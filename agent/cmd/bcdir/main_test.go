package main

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent/internal/services/bench"
	"github.com/bcdir/bcdir/agent/internal/services/control"
	"github.com/bcdir/bcdir/agent/internal/services/demo"
	"github.com/bcdir/bcdir/fec"
)

func TestBadInputGetsOneLineAndTheRightStatus(t *testing.T) {
	rsu := newUnit(t, "rsu")
	rsu.trust(newUnit(t, "obu"))
	huge := writeFile(t, "huge", nil)
	if err := os.Truncate(huge, 64<<20+1); err != nil {
		t.Fatal(err)
	}
	paths := map[string]string{
		"DIR": rsu.dir, "CONFIG": rsu.config, "HUGE": huge, "EMPTY": writeFile(t, "empty", nil),
		"TYPO": writeFile(t, "typo.toml", []byte(`lisen = ":1"`)), "KEYLESS": writeFile(t, "a.toml", []byte(`listen = ":1"`)),
	}
	for line, want := range map[string]outcome{
		"sned":                                 {2, "", "did you mean send?"},
		"peer":                                 {2, "", "use one of peer add, peer list, peer remove"},
		"--config CONFIG status":               {2, "", "the command comes first"},
		"help nothing":                         {2, "", "unknown command"},
		"version now":                          {2, "", `unexpected argument "now"`},
		"status -config CONFIG":                {2, "", "did you mean --config?"},
		"status --config nowhere.toml":         {2, "", "nowhere.toml: file does not exist"},
		"status --config CONFIG":               {1, "", "no agent is running"},
		"run --config TYPO":                    {2, "", `typo.toml: unknown key "lisen"; did you mean listen?`},
		"check --config DIR":                   {2, "", "is a directory"},
		"id --config KEYLESS":                  {2, "", "agent.key: key file does not exist"},
		"init --dir DIR --name a":              {2, "", "--listen is required"},
		"init --dir DIR --name a --listen :1":  {2, "", "already set up"},
		"peer add --name a --key ed25519:AAAA": {2, "", "--key: a public key starts with bcdir1"},
		"bench --duration 3":                   {2, "", "not a time with a unit"},
		"demo nowhere":                         {2, "", "nowhere: no such file"},
		"demo --link neer":                     {2, "", "choose near"},
		"demo --cellular EMPTY":                {2, "", "no times"},
		"demo --deadline 1h":                   {2, "", "--deadline"},
		"demo --second-metered":                {2, "", "add --cut"},
		"demo --cut --second-link neer":        {2, "", "--second-link: "},
		"demo EMPTY":                           {2, "", "is empty"},

		"send --config CONFIG -":                             {2, "", "--to is required"},
		"send --config CONFIG --to obu":                      {2, "", "FILE|- is required"},
		"send --config CONFIG --to obu --dedline 1s -":       {2, "", "did you mean --deadline?"},
		"send --config CONFIG --to obu --deadline 300 -":     {2, "", `"300" is not a time with a unit`},
		"send --config CONFIG --to obu --deadline 25h -":     {2, "", "over 24h"},
		"send --config CONFIG --to obu --late maybe -":       {2, "", "neither drop nor deliver"},
		"send --config CONFIG --to obu --scheme warp -":      {2, "", `"warp"`},
		"send --config CONFIG --to obu --name ../x -":        {2, "", "is a path"},
		"send --config CONFIG --to obu nowhere":              {2, "", "nowhere: no such file"},
		"send --config CONFIG --to obu DIR":                  {2, "", "is a folder"},
		"send --config CONFIG --to obu HUGE":                 {2, "", "67108865 bytes, over this node's limit of 64MiB"},
		"send --config CONFIG --to obu --topic a/+ -":        {2, "", "has a wildcard"},
		"send --config CONFIG --to obu --topic a --name b -": {2, "", "not both"},
		"send --config CONFIG --to obu --latest -":           {2, "", "latest needs a topic"},
		"send --config CONFIG --to obu --topic a HUGE":       {2, "", "limit of 4MiB for an object with a topic"},
		"receive --config CONFIG --topic a/#/b":              {2, "", "misplaces #"},
		"receive --config CONFIG --count 0":                  {2, "", "above zero"},
		"receive --config CONFIG --out EMPTY":                {2, "", "not a directory"},
		"receive --config CONFIG":                            {1, "", "no agent is running"},
		"send --config CONFIG --to car -":                    {2, "", `unknown peer "car"; this node has obu`},
		"send - --config CONFIG --to obu --deadline 10ms":    {1, "", "no agent is running"},
	} {
		args := strings.Fields(line)
		for i, arg := range args {
			if path, ok := paths[arg]; ok {
				args[i] = path
			}
		}
		synctest.Test(t, func(t *testing.T) {
			got := call(t, args...)
			if got.status != want.status || got.stdout != "" || !strings.Contains(got.stderr, want.stderr) || strings.Count(got.stderr, "\n") != 1 {
				t.Errorf("%s:\n got %+v\nwant %+v", line, got, want)
			}
		})
	}
}

func TestSetUpCommandsReport(t *testing.T) {
	dir := t.TempDir()
	made := parse[struct{ Config, Key string }](t, succeed(t, "init", "--dir", dir, "--name", "rsu", "--listen", ":4433", "--json"))
	if id := succeed(t, "id", "--config", made.Config); id != made.Key+"\n" || !regexp.MustCompile(`^[a-z0-9]+\n$`).MatchString(id) {
		t.Errorf("id printed %q, and init %q", id, made.Key)
	}
	merged := parse[struct {
		Inbox string
		Link  struct {
			MTU  *int
			Rate string
		}
	}](t, succeed(t, "check", "--config", made.Config, "--json"))
	if merged.Inbox != filepath.Join(dir, "inbox") || merged.Link.MTU == nil || merged.Link.Rate != "12Mbit/s" {
		t.Errorf("check printed %+v", merged)
	}
	if err := os.Chmod(filepath.Join(dir, "agent.key"), 0o644); err != nil {
		t.Fatal(err)
	}
	if o := call(t, "check", "--config", made.Config); o.status != 0 || !strings.Contains(o.stderr, "chmod 600") || !strings.Contains(o.stdout, "[limits]\n") {
		t.Errorf("check, with a readable key: %+v", o)
	}
	if b := parse[build](t, succeed(t, "--version", "--json")); b != buildVersion() {
		t.Errorf("version printed %+v", b)
	}
}

func TestBench(t *testing.T) {
	r := parse[bench.Report](t, succeed(t, "bench", "--duration", "10ms", "--json"))
	if r.Kernel != fec.Kernel() || len(r.Blocks) != 3 || r.Features != 70 || r.RoundUS <= 0 {
		t.Errorf("got %+v", r)
	}
	for _, b := range r.Blocks {
		if min(b.EncodeUS, b.Decode10US, b.Decode30US) <= 0 {
			t.Errorf("not measured: %+v", b)
		}
	}
	if text := formatBench(r); !strings.Contains(text, r.Kernel) {
		t.Errorf("no kernel in:\n%s", text)
	}
}

func TestDemo(t *testing.T) {
	file := writeFile(t, "map", randomBytes(250_001))
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		r := parse[demo.Report](t, succeed(t, "demo", file, "--json"))
		text := formatDemo(r, sample{content: []byte{0}, size: 250_001})
		if took := time.Since(start); took > 25*time.Second || len(r.Schemes) != 3 || !strings.Contains(text, "250.0 KB of 250.0 KB") {
			t.Fatalf("after %v:\n%s", took, text)
		}
		coded, reno := r.Schemes[0], r.Schemes[2]
		// A tile takes 50 ms to cross and 80 ms to send, and a tenth of it is lost.
		if coded.OnTimeShare < 0.85 || reno.OnTimeShare > 0.1 || *coded.DelayP50MS < 130 || *coded.Overhead < 0.1 || *coded.Overhead > 1 {
			t.Errorf("got:\n%s", text)
		}
	})
}

func TestMeter(t *testing.T) {
	const waiting = "bcdir: waiting for obu to connect\n"
	for width, want := range map[int]string{
		0:  waiting + waiting,
		37: waiting + "\r[==        ]  25% 500.0 KB of 2.0 MB\x1b[K\r\x1b[K" + waiting,
		11: waiting + "\r 25% 500.0\x1b[K\r\x1b[K" + waiting,
	} {
		var stderr buffer
		m := meter{sh: &shell{stderr: &stderr}, peer: "obu", width: width}
		for _, connected := range []bool{false, false, true, false} {
			m.show(control.Progress{BytesDone: 5e5, BytesTotal: 2e6, Connected: connected})
		}
		if m.clear(); stderr.String() != want {
			t.Errorf("width %d: got %q", width, &stderr)
		}
	}
}
