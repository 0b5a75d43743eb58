package discovery

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"testing"
	"time"
)

const golden = "62636469720101020304050607080064"

func TestGoldenAnnouncement(t *testing.T) {
	want := Announcement{FleetID{1, 2, 3, 4, 5, 6, 7, 8}, Interval}
	packet := want.Append(nil)
	if got, ok := Parse(append(packet, "later"...)); !ok || got != want || hex.EncodeToString(packet) != golden {
		t.Fatalf("%x reads as %+v", packet, got)
	}
}

func FuzzParse(f *testing.F) {
	packet, _ := hex.DecodeString(golden)
	f.Add(packet)
	f.Fuzz(func(t *testing.T, b []byte) {
		if a, ok := Parse(b); ok && (a.Interval < Interval || a.Interval > maxInterval || !bytes.HasPrefix(b, a.Append(nil)[:size-2])) {
			t.Fatalf("%x reads as %+v", b, a)
		}
	})
}

func address(n uint16) netip.AddrPort { return netip.AddrPortFrom(netip.IPv6LinkLocalAllNodes(), n) }

// drive follows a Chooser's advice.
type drive struct {
	Chooser
	now     time.Duration
	current netip.AddrPort
	moves   int
	sinr    map[uint16]float64
}

// run hears one announcement in every[n] from unit n, and returns the unit in use at the end.
func (d *drive) run(length time.Duration, every map[uint16]int) uint16 {
	for end := d.now + length; d.now < end; d.now += Interval {
		for n := range uint16(100) {
			if every[n] > 0 && int(d.now/Interval)%every[n] == 0 {
				d.Heard(d.now, address(n), Announcement{Interval: Interval})
			}
		}
		best, _ := d.Best(d.now, d.current, func(a netip.AddrPort) (float64, bool) { v, ok := d.sinr[a.Port()]; return v, ok })
		if best != d.current {
			d.current = best
			d.moves++
		}
	}
	return d.current.Port()
}

func TestChoice(t *testing.T) {
	d := &drive{}
	for _, step := range []struct {
		why    string
		length time.Duration
		every  map[uint16]int
		sinr   map[uint16]float64
		want   uint16
	}{
		{"the first announcement is enough", Interval, map[uint16]int{1: 1}, nil, 1},
		{"an equal is no reason to move", 10 * time.Second, map[uint16]int{1: 1, 2: 1}, nil, 1},
		{"nor is a slightly better signal", time.Second, map[uint16]int{1: 1, 2: 1}, map[uint16]float64{1: 10, 2: 14}, 1},
		{"a much better one is", Interval, map[uint16]int{1: 1, 2: 1}, map[uint16]float64{1: 10, 2: 20}, 2},
		{"so is fading", 2 * time.Second, map[uint16]int{1: 1, 2: 3}, nil, 1},
		{"silence ends it", 700 * time.Millisecond, nil, nil, 0},
	} {
		if d.sinr = step.sinr; d.run(step.length, step.every) != step.want {
			t.Fatalf("%s: using %d", step.why, d.current.Port())
		}
	}
	if d.moves != 4 {
		t.Errorf("%d moves", d.moves)
	}
}

func TestAFloodOfNewcomersDoesNotDisplaceAGoodUnit(t *testing.T) {
	d := &drive{}
	d.run(2*time.Second, map[uint16]int{1: 1})
	flood := map[uint16]int{1: 1}
	for n := range uint16(90) {
		flood[10+n] = 1
	}
	if d.run(5*time.Second, flood) != 1 || len(d.candidates) > maxCandidates {
		t.Fatalf("using %d, of %d", d.current.Port(), len(d.candidates))
	}
	if d.Shun(address(1), d.now+time.Second); d.run(Interval, flood) == 1 {
		t.Fatal("a shunned unit was chosen")
	}
}
