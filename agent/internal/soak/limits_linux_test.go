package soak

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/outbox"
)

// zeros is a body of any size that takes no memory.
type zeros struct{}

func (zeros) ReadAt(p []byte, _ int64) (int, error) { clear(p); return len(p), nil }

func bodyOf(size int64) *io.SectionReader { return io.NewSectionReader(zeros{}, 0, size) }

// Each case fills a limit, and returns the step that goes past it.
func TestPastEachLimitTheRefusalIsQuickAndNamesIt(t *testing.T) {
	send := func(from *station, m agent.Message) func(context.Context) error {
		return func(ctx context.Context) error { _, err := from.Send(ctx, m); return err }
	}
	for _, c := range []struct {
		limit, words string
		fill         func(y *yard, rsu, car *station) func(context.Context) error
	}{
		{"peers", "limits.peers", func(y *yard, rsu, _ *station) func(context.Context) error {
			return send(y.vehicle("late", rsu, false), agent.Message{To: "rsu", Name: "log", Body: bodyOf(1)})
		}},
		{"followers", "64 followers", func(_ *yard, rsu, _ *station) func(context.Context) error {
			for range 64 {
				must(rsu.Follow("#"))
			}
			return func(context.Context) error { _, err := rsu.Follow("#"); return err }
		}},
		{"objects on topics that wait", "1024", func(y *yard, _, car *station) func(context.Context) error {
			y.link.SetOutage(true)
			for i := range 1024 {
				must(car.Post(y.t.Context(), agent.Message{To: "rsu", Topic: fmt.Sprint("can/", i), Ordered: true, Body: bytes.NewReader(nil)}))
			}
			return send(car, agent.Message{To: "rsu", Topic: "one/more", Ordered: true, Body: bodyOf(1)})
		}},
		{"an object on a topic", "limit", func(_ *yard, _, car *station) func(context.Context) error {
			return send(car, agent.Message{To: "rsu", Topic: "map", Body: bodyOf(40 << 20)})
		}},
		{"a file", "limit", func(_ *yard, _, car *station) func(context.Context) error {
			return send(car, agent.Message{To: "rsu", Name: "dump", Body: bodyOf(640 << 20)})
		}},
		{"a queued file", "limits.object_size", func(_ *yard, rsu, _ *station) func(context.Context) error {
			return func(ctx context.Context) error {
				_, err := rsu.box.Add(ctx, outbox.Request{To: "car", Name: "dump"}, bodyOf(640<<20), 640<<20)
				return err
			}
		}},
		{"queued files", "4096 files", func(y *yard, rsu, _ *station) func(context.Context) error {
			for i := range outbox.MaxFiles {
				check(y.t, rsu.queue("absent", i))
			}
			return func(context.Context) error { return rsu.queue("absent", outbox.MaxFiles) }
		}},
	} {
		t.Run(c.limit, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				y := newYard(t)
				rsu := y.roadside(1)
				car := y.vehicle("car", rsu, false)
				time.Sleep(time.Second)
				exceed := c.fill(y, rsu, car)
				ctx, cancel := context.WithTimeout(t.Context(), time.Second)
				defer cancel()
				err := exceed(ctx)
				if t.Log(err); err == nil || ctx.Err() != nil || !strings.Contains(err.Error(), c.words) {
					t.Errorf("want a refusal within a second that says %q", c.words)
				}
			})
		})
	}
}
