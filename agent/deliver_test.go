package agent_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/radio/emu"
)

const ms = time.Millisecond

func message(to string, data []byte) agent.Message {
	return agent.Message{To: to, Name: "object.bin", Body: bytes.NewReader(data)}
}

// cross sends a message and checks that exactly its bytes arrive.
func cross(t *testing.T, from, to *agent.Agent, m agent.Message) (agent.Result, agent.Arrival) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
	defer cancel()
	result, err := from.Send(ctx, m)
	if err != nil {
		t.Fatalf("%d bytes by %q: %v", m.Body.Size(), m.Scheme, err)
	}
	arrival := must(to.Receive(ctx))
	got, want := arrival.Data, make([]byte, m.Body.Size())
	if arrival.Path != "" {
		got = must(os.ReadFile(arrival.Path))
	}
	_, _ = m.Body.ReadAt(want, 0)
	if !bytes.Equal(got, want) || arrival.SHA256 != sha256.Sum256(want) || result.SHA256 != arrival.SHA256 || result.Name != arrival.Name {
		t.Fatalf("%d bytes by %q arrived as %d other bytes, or with result %+v", len(want), m.Scheme, len(got), result)
	}
	return result, arrival
}

func withInboxes(t *testing.T) func(obu, rsu *agent.Config) {
	return func(obu, rsu *agent.Config) { obu.Inbox, rsu.Inbox = t.TempDir(), t.TempDir() }
}

func files(dir string) []string { return must(filepath.Glob(filepath.Join(dir, "[^.]*", "*"))) }

func TestEverySchemeBothWaysOnABadLink(t *testing.T) {
	for _, scheme := range []string{"bcdir", "paper", "fec-only", "dir-only", "fixed:200,55,3", "fixed:1,0,0", "stream", "stream/reno", "paper/bbr2", "bcdir/reno"} {
		t.Run(scheme, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				profile := named("near", 1)
				profile.Jitter, profile.Duplicate = 5*ms, 0.05
				p := newPair(t, profile)
				for i, size := range []int{0, 1, 1199, 1200, 1201, 1409, 1410, 100_000} {
					up, down := message("rsu", content(size, byte(i))), message("obu", content(size, byte(i)))
					up.Scheme, down.Scheme = scheme, scheme
					cross(t, p.obu, p.rsu, up)
					cross(t, p.rsu, p.obu, down)
				}
				if n := p.rsu.Status().Peers[0].Malformed + p.obu.Status().Peers[0].Malformed; n != 0 {
					t.Errorf("%d packets were called malformed", n)
				}
			})
		})
	}
}

func TestObjectsOfSeveralParts(t *testing.T) {
	for scheme, size := range map[string]int{"bcdir": 2<<20 + 1, "stream": 2 << 20, "paper": 1<<20 + 1} {
		for _, inbox := range []bool{true, false} {
			synctest.Test(t, func(t *testing.T) {
				p := newPair(t, named("near", 2), func(_, rsu *agent.Config) {
					if inbox {
						rsu.Inbox = t.TempDir()
					}
				})
				m := message("rsu", content(size, 1))
				var progress []int64
				m.Scheme, m.Progress = scheme, func(done int64) { progress = append(progress, done) }
				cross(t, p.obu, p.rsu, m)
				if last := progress[len(progress)-1]; progress[0] > int64(size)/4 || last < int64(size)*3/4 || last > int64(size) {
					t.Errorf("%s: progress %v", scheme, progress)
				}
			})
		}
	}
}

func TestSmallestMTU(t *testing.T) {
	for _, mtu := range []int{0, 1280} {
		synctest.Test(t, func(t *testing.T) {
			profile := named("near", 3)
			profile.MTU = 1280
			p := newPair(t, profile, func(obu, rsu *agent.Config) { obu.MTU, rsu.MTU = mtu, mtu })
			for _, scheme := range []string{"bcdir", "paper", "stream"} {
				m := message("rsu", content(50_000, 1))
				m.Scheme = scheme
				cross(t, p.obu, p.rsu, m)
			}
			if n := p.link.Stats(emu.Vehicle).Oversize; n != 0 {
				t.Errorf("%d packets were too large", n)
			}
		})
	}
}

func TestAnObjectNeverReplacesAnother(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, named("clean", 1), withInboxes(t))
		_, first := cross(t, p.obu, p.rsu, message("rsu", []byte("same")))
		_, second := cross(t, p.obu, p.rsu, message("rsu", []byte("same")))
		if first.Path != filepath.Join(p.rsuConfig.Inbox, "obu", "object.bin") || second.Name != "object.1.bin" {
			t.Fatalf("stored as %s and %s", first.Path, second.Path)
		}
	})
}

func TestReportedDelayIsTheTrueOne(t *testing.T) {
	for _, scheme := range []string{"bcdir", "paper", "stream"} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t, named("far", 4))
			arrived := make(chan time.Time, 1)
			go func() {
				for _, err := p.rsu.Receive(t.Context()); err == nil; _, err = p.rsu.Receive(t.Context()) {
					arrived <- time.Now()
				}
			}()
			for i := range 20 {
				m := message("rsu", content(30_000, 1))
				m.Scheme = scheme
				began := time.Now()
				result := must(p.obu.Send(t.Context(), m))
				if truth := (<-arrived).Sub(began); i > 1 && (result.Delay-truth).Abs() > 1500*time.Microsecond {
					t.Errorf("%s: reported %v for a delay of %v", scheme, result.Delay, truth)
				}
			}
		})
	}
}

func TestManySendsAtOnceWithASlowReader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, named("near", 5), func(_, rsu *agent.Config) { rsu.Limits.PeerMemory = 4 << 20 })
		const count = 300
		var senders sync.WaitGroup
		for i := range count {
			senders.Go(func() {
				m := message("rsu", content(15_000, byte(i)))
				m.Name, m.Scheme = fmt.Sprint(i), []string{"bcdir", "stream", "paper"}[i%3]
				if _, err := p.obu.Send(t.Context(), m); err != nil {
					t.Error(err)
				}
			})
		}
		time.Sleep(20 * time.Second)
		if held := p.rsu.Status().Peers[0].Received; held*15_000 > 4<<20 || held == count {
			t.Errorf("%d objects are held, beyond the memory limit", held)
		}
		seen := map[string]bool{}
		for range count {
			seen[must(p.rsu.Receive(t.Context())).Name] = true
		}
		if senders.Wait(); len(seen) != count {
			t.Errorf("%d different objects arrived", len(seen))
		}
	})
}

func TestRealSockets(t *testing.T) {
	for _, host := range []string{"127.0.0.1", "[::1]"} {
		t.Run(host, func(t *testing.T) {
			rsu, err := agent.Start(agent.Config{Key: key(2), Listen: host + ":0", Peers: []agent.Peer{{Name: "obu", Key: public(1)}}})
			if err != nil {
				t.Skipf("this machine has no %s: %v", host, err)
			}
			defer rsu.Close()
			obu := start(t, agent.Config{Key: key(1), Listen: host + ":0", Peers: []agent.Peer{{Name: "rsu", Key: public(2), Address: rsu.Status().Listen}}})
			cross(t, obu, rsu, message("rsu", content(3<<20, 1)))
			cross(t, rsu, obu, message("obu", content(100_000, 2)))
		})
	}
}

func TestHandlersTakeTheirKind(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var got []agent.Arrival
		answers := []error{agent.ErrBusy, nil, errors.New("not today")}
		p := newPair(t, named("near", 1), withInboxes(t), func(_, rsu *agent.Config) {
			rsu.Handlers = map[uint8]agent.Handler{200: func(a agent.Arrival) error {
				got = append(got, a)
				return answers[len(got)-1]
			}}
		})
		data := content(1<<20+5, 1)
		m := message("rsu", data)
		m.Kind = 200
		if result, err := p.obu.Send(t.Context(), m); err != nil || len(got) != 2 || !bytes.Equal(got[1].Data, data) || !strings.HasPrefix(result.Action, "caution=") {
			t.Fatalf("%+v, %v after %d calls", result, err, len(got))
		}
		for _, words := range []string{"not today", "no objects of kind 201"} {
			if _, err := p.obu.Send(t.Context(), m); !errors.Is(err, agent.ErrRefused) || !strings.Contains(err.Error(), words) {
				t.Errorf("got %v; want %q", err, words)
			}
			m.Kind++
		}
		if filed := files(p.rsuConfig.Inbox); len(filed) != 0 {
			t.Errorf("the inbox holds %v", filed)
		}
	})
}
