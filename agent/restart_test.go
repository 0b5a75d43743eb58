package agent_test

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/radio/emu"
)

// socket is an endpoint that outlives its agent, and can fall silent as if the
// agent had lost power.
type socket struct {
	*emu.Conn
	mute   atomic.Bool
	muteIf atomic.Pointer[func() bool]
}

func (s *socket) WriteTo(b []byte, to net.Addr) (int, error) {
	if muted := s.muteIf.Load(); s.mute.Load() || muted != nil && (*muted)() {
		return len(b), nil
	}
	return s.Conn.WriteTo(b, to)
}

func (*socket) Close() error { return nil }

// crashable returns a pair, and a function that kills and restarts its roadside unit.
func crashable(t *testing.T, profile emu.Profile) (p *pair, s *socket, crash func()) {
	p = newPair(t, profile, withInboxes(t), func(_, rsu *agent.Config) {
		s = &socket{Conn: rsu.Conn.(*emu.Conn)}
		rsu.Conn = s
	})
	return p, s, func() {
		s.mute.Store(true)
		_ = p.rsu.Close()
		s.mute.Store(false)
		p.rsu = start(t, p.rsuConfig)
	}
}

// checkInbox checks that the inbox holds just these objects, by name.
func checkInbox(t *testing.T, dir string, want map[string][]byte) {
	t.Helper()
	got := files(dir)
	for _, path := range got {
		if data, ok := want[filepath.Base(path)]; !ok || !bytes.Equal(must(os.ReadFile(path)), data) {
			t.Errorf("%s was not sent, or has other bytes", path)
		}
	}
	if len(got) != len(want) {
		t.Errorf("the inbox holds %d objects, not %d", len(got), len(want))
	}
}

func TestTheReceiverRestarts(t *testing.T) {
	for name, size := range map[string]int{"in the middle": 4 << 20, "before its answer gets out": 1000} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p, s, crash := crashable(t, named("clean", 1))
				time.Sleep(time.Second)
				s.mute.Store(size == 1000)
				data, done := content(size, 1), make(chan error)
				go func() {
					_, err := p.obu.Send(t.Context(), message("rsu", data))
					done <- err
				}()
				time.Sleep(2 * time.Second)
				crash()
				began := time.Now()
				if err := <-done; err != nil || time.Since(began) > 8*time.Second {
					t.Fatalf("%v after %v", err, time.Since(began))
				}
				checkInbox(t, p.rsuConfig.Inbox, map[string][]byte{"object.bin": data})
			})
		})
	}
}

func TestARestartedPeerCanSendWithinSeconds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, _, crash := crashable(t, named("clean", 1))
		time.Sleep(time.Second)
		crash()
		if result, _ := cross(t, p.rsu, p.obu, message("obu", []byte("back"))); result.Delay > 3*time.Second {
			t.Fatalf("it took %v", result.Delay)
		}
	})
}

func TestEqualContentUnderTwoNamesIsStoredOnceEach(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, s, crash := crashable(t, named("clean", 1))
		time.Sleep(time.Second)
		s.mute.Store(true)
		sent, done := map[string][]byte{"a": []byte("same"), "b": []byte("same")}, make(chan error)
		for name, data := range sent {
			m := message("rsu", data)
			m.Name = name
			go func() {
				_, err := p.obu.Send(t.Context(), m)
				done <- err
			}()
		}
		time.Sleep(2 * time.Second)
		checkInbox(t, p.rsuConfig.Inbox, sent)
		crash()
		if err := errors.Join(<-done, <-done); err != nil {
			t.Fatal(err)
		}
		checkInbox(t, p.rsuConfig.Inbox, sent)
	})
}

// slowStart is a body whose first bytes take a minute to read.
type slowStart struct{ *bytes.Reader }

func (s slowStart) ReadAt(p []byte, offset int64) (int, error) {
	if offset == 0 {
		time.Sleep(time.Minute)
	}
	return s.Reader.ReadAt(p, offset)
}

func TestAnObjectWhoseFirstPartComesLastIsStoredOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, s, crash := crashable(t, named("clean", 1))
		stored := func() bool { return len(files(p.rsuConfig.Inbox)) > 0 }
		s.muteIf.Store(&stored)
		data, done := content(2<<20+7, 1), make(chan error)
		m := message("rsu", nil)
		m.Body = slowStart{bytes.NewReader(data)}
		go func() {
			_, err := p.obu.Send(t.Context(), m)
			done <- err
		}()
		must(p.rsu.Receive(t.Context()))
		crash()
		s.muteIf.Store(nil)
		if err := <-done; err != nil {
			t.Fatal(err)
		}
		checkInbox(t, p.rsuConfig.Inbox, map[string][]byte{"object.bin": data})
	})
}

// Through loss, reordering, duplicates, outages and restarts of the receiver,
// every object that is confirmed is in the inbox, intact and once.
func FuzzRestarts(f *testing.F) {
	for _, seed := range []uint64{0, 1, 2, 109} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, seed uint64) {
		synctest.Test(t, func(t *testing.T) {
			rng := rand.New(rand.NewPCG(seed, 0))
			p, _, crash := crashable(t, emu.Profile{
				RTT: time.Duration(2+rng.IntN(60)) * ms, Jitter: time.Duration(rng.IntN(10)) * ms, Duplicate: rng.Float64() / 10, Seed: seed,
				Phases: []emu.Phase{{Rate: 20e6, Alpha: rng.Float64() / 20, Beta: 0.2}},
			})
			sent, results := map[string][]byte{}, make(chan error)
			for i := range 12 {
				data := content([]int{0, 900, 40_000, 40_000, 40_000, 1<<20 + 7}[rng.IntN(6)], byte(i))
				m := message("rsu", data)
				m.Name, m.Scheme = string(rune('a'+i)), []string{"bcdir", "bcdir", "paper", "stream"}[rng.IntN(4)]
				sent[m.Name] = data
				go func() {
					ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
					defer cancel()
					_, err := p.obu.Send(ctx, m)
					results <- err
				}()
				switch time.Sleep(time.Duration(rng.IntN(150)) * ms); rng.IntN(5) {
				case 0:
					crash()
				case 1:
					p.link.SetOutage(true)
					time.Sleep(time.Duration(rng.IntN(40_000)) * ms)
					p.link.SetOutage(false)
				}
			}
			for range sent {
				if err := <-results; err != nil {
					t.Error(err)
				}
			}
			checkInbox(t, p.rsuConfig.Inbox, sent)
		})
	})
}
