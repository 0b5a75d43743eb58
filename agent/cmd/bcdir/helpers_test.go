package main

import (
	"bytes"
	"context"
	"encoding/json"
	"math/rand/v2"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent"
)

// asBinary, in the environment, makes the test binary act as bcdir.
const asBinary = "TEST_AS_BCDIR"

func TestMain(m *testing.M) {
	if os.Getenv(asBinary) != "" {
		main()
	}
	// The runtime makes its channels for signals on first use, which must not be within a synctest bubble.
	_, release := signal.NotifyContext(context.Background(), os.Interrupt)
	release()
	os.Exit(m.Run())
}

// buffer may be read while a command writes to it.
type buffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *buffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *buffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

type outcome struct {
	status         int
	stdout, stderr string
}

// call runs a command in this process, with "hello" on its standard input.
func call(t *testing.T, args ...string) outcome {
	var stdout, stderr buffer
	status := execute(t.Context(), &shell{stdin: strings.NewReader("hello"), stdout: &stdout, stderr: &stderr}, args)
	return outcome{status, stdout.String(), stderr.String()}
}

func succeed(t *testing.T, args ...string) string {
	t.Helper()
	o := call(t, args...)
	if o.status != 0 {
		t.Fatalf("%v: %+v", args, o)
	}
	return o.stdout
}

func parse[T any](t *testing.T, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%v in %q", err, text)
	}
	return value
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func writeFile(t *testing.T, name string, content []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for start := time.Now(); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Since(start) > time.Minute {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// unit is a node that was set up with the commands.
type unit struct {
	t                 *testing.T
	name, dir, config string
	log               buffer
	program           string // what launch runs, if not the test binary
}

func newUnit(t *testing.T, name string) *unit {
	dir := filepath.Join(t.TempDir(), name)
	succeed(t, "init", "--dir", dir, "--name", name, "--listen", "127.0.0.1:0")
	return &unit{t: t, name: name, dir: dir, config: filepath.Join(dir, "agent.toml")}
}

func (u *unit) with(args ...string) []string { return append(args, "--config", u.config) }

func (u *unit) trust(peer *unit, flags ...string) {
	key := strings.TrimSpace(succeed(u.t, peer.with("id")...))
	succeed(u.t, append(u.with("peer", "add", "--name", peer.name, "--key", key), flags...)...)
}

// start runs the agent in this process, until stop or the end of the test.
func (u *unit) start(environ ...string) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan int)
	go func() { ended <- execute(ctx, &shell{stdout: &u.log, stderr: &u.log, environ: environ}, u.with("run")) }()
	stop = sync.OnceFunc(func() {
		if cancel(); <-ended != 0 {
			u.t.Errorf("%s failed:\n%s", u.name, &u.log)
		}
	})
	u.t.Cleanup(stop)
	u.status()
	return stop
}

// status waits for the agent to answer.
func (u *unit) status() agent.Status {
	u.t.Helper()
	var o outcome
	eventually(u.t, u.name+" to answer", func() bool { o = call(u.t, u.with("status", "--json")...); return o.status == 0 })
	return parse[agent.Status](u.t, o.stdout)
}

func (u *unit) awaitPeer() {
	u.t.Helper()
	eventually(u.t, u.name+" to connect", func() bool { return u.status().Peers[0].Connected })
}

func (u *unit) received(from *unit, name string) []byte {
	content, _ := os.ReadFile(filepath.Join(u.dir, "inbox", from.name, name))
	return content
}

func randomBytes(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(n)}).Read(b)
	return b
}
