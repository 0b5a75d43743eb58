package control

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"net/http"
	"strconv"
	"sync"

	"github.com/bcdir/bcdir/agent/internal/syntax/units"
)

const ringSize = 1024

// feed remembers the latest arrivals. No follower can hold it up: one that falls
// behind by more than the ring sees a gap in the numbers.
type feed struct {
	run string

	mu      sync.Mutex
	ring    [ringSize]*Arrival
	last    uint64
	changed chan struct{} // closed at the next arrival; nil once there can be none
}

func newFeed() *feed { return &feed{run: rand.Text()[:12], changed: make(chan struct{})} }

// fill takes in the node's arrivals until it or ctx ends.
func (f *feed) fill(ctx context.Context, node Node) {
	for {
		a, err := node.Receive(ctx)
		f.mu.Lock()
		close(f.changed)
		if err != nil {
			f.changed = nil
			f.mu.Unlock()
			return
		}
		f.changed = make(chan struct{})
		f.last++
		f.ring[f.last%ringSize] = &Arrival{
			Run: f.run, Seq: f.last, From: a.From, Name: a.Name, Path: a.Path, Bytes: a.Size,
			SHA256: hex.EncodeToString(a.SHA256[:]), DelayMS: units.Milliseconds(a.Delay), Late: a.Late,
		}
		f.mu.Unlock()
	}
}

// next waits for the oldest remembered arrival after seq. It returns nil at the end.
func (f *feed) next(ctx context.Context, seq uint64) *Arrival {
	for {
		f.mu.Lock()
		changed := f.changed
		if seq < f.last {
			defer f.mu.Unlock()
			return f.ring[(f.last-min(f.last-seq, ringSize)+1)%ringSize]
		}
		f.mu.Unlock()
		if changed == nil {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return nil
		}
	}
}

// position returns the number that a follower's first arrival must exceed.
func (f *feed) position(r *http.Request) (uint64, error) {
	v, err := query(r, "after", "run")
	if err != nil {
		return 0, err
	}
	f.mu.Lock()
	last := f.last
	f.mu.Unlock()
	if !v.Has("after") {
		return last, nil
	}
	after, err := strconv.ParseUint(v.Get("after"), 10, 64)
	if err != nil {
		return 0, invalid("after: %q is not the seq of an arrival, or 0", v.Get("after"))
	}
	if run := v.Get("run"); after > last || run != "" && run != f.run {
		return 0, nil // the number is from before a restart
	}
	return after, nil
}

func (s *Server) arrivals(w http.ResponseWriter, r *http.Request) {
	seq, err := s.feed.position(r)
	if err != nil {
		refuse(w, err)
		return
	}
	if !s.admitFollower(w) {
		return
	}
	defer s.followers.give(1)
	for err = startLines(w); err == nil; {
		a := s.feed.next(r.Context(), seq)
		if a == nil {
			return
		}
		seq, err = a.Seq, writeLine(w, a)
	}
}
