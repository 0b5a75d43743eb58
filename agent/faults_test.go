package agent_test

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/radio/emu"
)

func TestBadMessages(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, named("clean", 1), withInboxes(t), func(obu, rsu *agent.Config) {
			obu.Limits.ObjectSize, rsu.Limits.ObjectSize, rsu.Limits.InboxQuota = 3000, 2000, 1000
		})
		for _, c := range []struct {
			change func(*agent.Message)
			want   error
			words  string
		}{
			{func(m *agent.Message) { m.To = "nobody" }, agent.ErrUnknownPeer, `"nobody"`},
			{func(m *agent.Message) { m.Name = "../up" }, agent.ErrInvalid, "../up"},
			{func(m *agent.Message) { m.Scheme = "fast" }, agent.ErrInvalid, `"fast"`},
			{func(m *agent.Message) { m.Body = nil }, agent.ErrInvalid, "Body is nil"},
			{func(m *agent.Message) { m.Deadline = -1 }, agent.ErrInvalid, "deadline"},
			{func(m *agent.Message) { m.Body = bytes.NewReader(make([]byte, 3001)) }, agent.ErrTooLarge, "this node's limit is 3000"},
			{func(m *agent.Message) { m.Body = bytes.NewReader(make([]byte, 2001)) }, agent.ErrTooLarge, "receiver's limit is 2000"},
			{func(m *agent.Message) { m.Body, m.Scheme = bytes.NewReader(make([]byte, 2001)), "stream" }, agent.ErrRefused, "limit is 2000"},
			{func(m *agent.Message) { m.Body = bytes.NewReader(make([]byte, 1001)) }, agent.ErrRefused, "inbox full"},
		} {
			m := message("rsu", []byte("x"))
			c.change(&m)
			if result, err := p.obu.Send(t.Context(), m); !errors.Is(err, c.want) || !strings.Contains(err.Error(), c.words) || result.Delivered {
				t.Errorf("got %v; want %v with %q", err, c.want, c.words)
			}
		}
		if got := files(p.rsuConfig.Inbox); len(got) != 0 {
			t.Errorf("the inbox holds %v", got)
		}
	})
}

func TestAWrongKeyGetsNothingIn(t *testing.T) {
	for words, change := range map[string]func(obu, rsu *agent.Config){
		"does not know this node's key": func(obu, _ *agent.Config) { obu.Key = key(9) },
		"proved another key":            func(_, rsu *agent.Config) { rsu.Key = key(9) },
	} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t, named("near", 1), change)
			time.Sleep(3 * time.Second)
			if _, err := p.obu.Send(t.Context(), message("rsu", []byte("x"))); !errors.Is(err, agent.ErrRefused) || !strings.Contains(err.Error(), words) {
				t.Errorf("got %v; want %q", err, words)
			}
			obu, rsu := p.obu.Status().Peers[0], p.rsu.Status().Peers[0]
			if obu.Connected || rsu.Connected || rsu.Received != 0 || !strings.Contains(obu.Error, words) {
				t.Errorf("statuses %+v and %+v", obu, rsu)
			}
		})
	}
}

// restless is a file that changes each time it is read.
type restless struct{ reads atomic.Int32 }

func (*restless) Size() int64 { return 100 }

func (r *restless) ReadAt(p []byte, _ int64) (int, error) {
	p[0] = byte(r.reads.Add(1))
	return len(p), nil
}

func TestABodyThatChangesIsNotDelivered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, named("clean", 1))
		_, err := p.obu.Send(t.Context(), agent.Message{To: "rsu", Name: "x", Body: &restless{}})
		if err == nil || !strings.Contains(err.Error(), "checksum") || p.rsu.Status().Peers[0].Received != 0 {
			t.Fatalf("got %v", err)
		}
	})
}

func TestLateObjects(t *testing.T) {
	for _, scheme := range []string{"bcdir", "paper", "stream"} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t, named("far", 1), withInboxes(t))
			time.Sleep(2 * time.Second)
			m := message("rsu", content(100_000, 1))
			m.Scheme, m.Deadline = scheme, 90*ms
			result, err := p.obu.Send(t.Context(), m)
			if time.Sleep(5 * time.Second); !errors.Is(err, agent.ErrDeadline) || result.Delivered || len(files(p.rsuConfig.Inbox)) != 0 {
				t.Errorf("%s: got %+v, %v", scheme, result, err)
			}
			m.DeliverLate = true
			if result, arrival := cross(t, p.obu, p.rsu, m); result.OnTime || !arrival.Late || p.obu.Status().Peers[0].Missed != 2 {
				t.Errorf("%s: got %+v and %+v", scheme, result, p.obu.Status().Peers[0])
			}
		})
	}
}

func TestDeadlinesCancellingAndCloseHoldInAnOutage(t *testing.T) {
	for _, scheme := range []string{"bcdir", "paper", "stream", "bcdir/reno", "stream/reno"} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t, named("clean", 1))
			m := message("rsu", content(500_000, 1))
			m.Scheme = scheme
			cross(t, p.obu, p.rsu, m)
			p.link.SetOutage(true)
			within := func(ctx context.Context, limit time.Duration, want error) {
				began := time.Now()
				if _, err := p.obu.Send(ctx, m); !errors.Is(err, want) || time.Since(began) > limit {
					t.Errorf("%s: %v after %v; want %v within %v", scheme, err, time.Since(began), want, limit)
				}
			}
			m.Deadline = time.Second
			within(t.Context(), 2*time.Second, agent.ErrDeadline) // what may have arrived waits a little for its answer
			m.Deadline = 0
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			within(ctx, time.Second, context.DeadlineExceeded)
			time.AfterFunc(time.Second, func() { _ = p.obu.Close() })
			within(t.Context(), time.Second, agent.ErrClosed)
		})
	}
}

func TestATransferOutlastsItsConnection(t *testing.T) {
	for _, scheme := range []string{"bcdir", "stream"} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t, named("clean", 1), withInboxes(t))
			time.AfterFunc(3800*ms, func() { p.link.SetOutage(true) })
			time.AfterFunc(time.Minute, func() { p.link.SetOutage(false) })
			m := message("rsu", content(5<<20, 1))
			m.Scheme = scheme
			if result, _ := cross(t, p.obu, p.rsu, m); result.Delay < time.Minute || p.link.Stats(emu.Vehicle).Bytes > 7<<20 {
				t.Errorf("%s: %v and %d bytes; want it to carry on where it was", scheme, result.Delay, p.link.Stats(emu.Vehicle).Bytes)
			}
		})
	}
}

func TestBothEndsDial(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, named("near", 1), func(obu, rsu *agent.Config) { rsu.Peers[0].Address = obu.Conn.LocalAddr().String() })
		cross(t, p.obu, p.rsu, message("rsu", []byte("up")))
		cross(t, p.rsu, p.obu, message("obu", []byte("down")))
		before := p.link.Stats(emu.Vehicle).Bytes
		if time.Sleep(time.Minute); p.link.Stats(emu.Vehicle).Bytes-before > 10_000 || !p.obu.Status().Peers[0].Connected {
			t.Fatalf("an idle minute took %d bytes", p.link.Stats(emu.Vehicle).Bytes-before)
		}
	})
}

func TestWhatWasLearnedSurvives(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "state")
	run := func(messages int) (atStart, atEnd agent.Status) {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t, named("near", 1), func(obu, _ *agent.Config) { obu.StateDir = dir })
			atStart = p.obu.Status()
			for i := range messages {
				m := message("rsu", content(5000, 1))
				m.Scheme = []string{"bcdir", "paper"}[i%2]
				cross(t, p.obu, p.rsu, m)
			}
			time.Sleep(90 * time.Minute)
			atEnd = p.obu.Status()
			cross(t, p.obu, p.rsu, message("rsu", nil)) // saved by Close alone
		})
		return atStart, atEnd
	}
	if _, end := run(6); end.Policy != (agent.PolicyStatus{Rounds: 6, SavedRounds: 6}) {
		t.Fatalf("got %+v", end.Policy)
	}
	if begin, _ := run(0); begin.Policy.Rounds != 7 || len(begin.Warnings) != 0 {
		t.Fatalf("after a restart: %+v", begin)
	}
	for _, file := range must(filepath.Glob(filepath.Join(dir, "*bcdir*"))) {
		if err := os.WriteFile(file, make([]byte, 100), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	begin, end := run(2)
	if begin.Policy.Rounds != 3 || len(begin.Warnings) != 1 || !strings.Contains(begin.Warnings[0], "damaged") || len(end.Warnings) != 0 {
		t.Fatalf("with a damaged posterior: %+v, then %+v", begin, end)
	}
}
