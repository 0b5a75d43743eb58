package main

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/control"
	"github.com/bcdir/bcdir/radio/emu"
)

const patience = 20 * time.Second

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func write(t *testing.T, path, content string) {
	t.Helper()
	check(t, os.WriteFile(path, []byte(content), 0o600))
}

// freeAddress is a loopback port on which nothing listens.
func freeAddress(t *testing.T) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer l.Close()
	return l.Addr().String()
}

// transcript is what a program has written so far.
type transcript struct {
	t    *testing.T
	mu   sync.Mutex
	text bytes.Buffer
	stop func()
}

func (s *transcript) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.Write(p)
}

func (s *transcript) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.String()
}

// await waits until the words have been written so many times.
func (s *transcript) await(words string, times int) {
	s.t.Helper()
	for end := time.Now().Add(patience); strings.Count(s.String(), words) < times; time.Sleep(10 * time.Millisecond) {
		if text := s.String(); time.Now().After(end) {
			s.t.Fatalf("%q came %d times, and not %d. The output ends with:\n%s", words, strings.Count(text, words), times, text[max(len(text)-1000, 0):])
		}
	}
}

// unit is an agent with its local API, which a test may stop and start again.
type unit struct {
	t      *testing.T
	config string
	node   agent.Config
	stop   func()
}

// newUnits returns a vehicle that dials a roadside unit through a link that loses 9% in bursts. Neither is running.
func newUnits(t *testing.T) (obu, rsu *unit) {
	port, err := net.ListenPacket("udp", "127.0.0.1:0")
	check(t, err)
	defer port.Close()
	profile, err := emu.Named("near")
	check(t, err)
	profile.Seed = 1
	link, err := emu.New(profile)
	check(t, err)
	t.Cleanup(func() { link.Close() })
	relay, err := link.Relay("127.0.0.1:0", port.LocalAddr().String())
	check(t, err)
	key := func(seed byte) ed25519.PrivateKey { return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, 32)) }
	newUnit := func(own, other byte, listen string, peer agent.Peer) *unit {
		peer.Key = key(other).Public().(ed25519.PublicKey)
		u := &unit{t: t, config: filepath.Join(t.TempDir(), "agent.toml"), node: agent.Config{Key: key(own), Listen: listen, Seed: 1, Peers: []agent.Peer{peer}}}
		write(t, u.config, "listen = '127.0.0.1:0'\nsocket = 'agent.sock'\n")
		return u
	}
	return newUnit(1, 2, "127.0.0.1:0", agent.Peer{Name: "rsu", Address: relay.Addr().String()}),
		newUnit(2, 1, port.LocalAddr().String(), agent.Peer{Name: "obu"})
}

func (u *unit) socket() string { return filepath.Join(filepath.Dir(u.config), "agent.sock") }

func (u *unit) start() {
	node, err := agent.Start(u.node)
	check(u.t, err)
	l, err := control.Listen(u.socket(), "")
	check(u.t, err)
	server := control.Serve(l, node, u.node)
	u.stop = sync.OnceFunc(func() { _ = node.Close(); server.Close() })
	u.t.Cleanup(u.stop)
}

// startBridge runs the program, and returns its log. A first argument that is no flag is its environment.
func startBridge(t *testing.T, u *unit, broker string, args ...string) *transcript {
	var environ []string
	if len(args) > 0 && args[0][0] != '-' {
		environ, args = args[:1], args[1:]
	}
	ctx, cancel := context.WithCancel(t.Context())
	log, status := &transcript{t: t}, make(chan int)
	go func() {
		status <- execute(ctx, append([]string{"--config", u.config, "--broker", broker}, args...), environ, log, log)
	}()
	log.stop = sync.OnceFunc(func() {
		if cancel(); <-status != 0 || t.Failed() {
			t.Errorf("the log of the bridge to %s is:\n%s", broker, log)
		}
	})
	t.Cleanup(log.stop)
	return log
}
