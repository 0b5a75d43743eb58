package crossing

import (
	"cmp"
	"flag"
	"io"
	"math"
	"slices"
	"strings"
	"testing"
	"time"
)

var simulators = flag.Bool("simulators", false, "also run the tests that need SUMO and ns-3")

func needSimulators(t *testing.T) {
	t.Helper()
	if !*simulators {
		t.Skip("give -simulators to run this")
	}
	if err := missing(); err != nil {
		t.Fatal(err)
	}
}

// flood has each sender offer the RSU a full frame every gap for a second, and returns those that arrive in it.
func flood(t *testing.T, program string, retries, everyoneListens bool, gap time.Duration, senders ...point) (received []record) {
	t.Helper()
	s, err := startSimulator(program, len(senders)+1, retries, 1, everyoneListens)
	if err != nil {
		t.Fatal(err)
	}
	var commands []record
	places := append([]point{roadside}, senders...)
	for i, p := range places {
		for j, q := range places[:i] {
			commands = append(commands, record{kind: kindPower, from: uint32(i), to: uint32(j), value: receivedWatts(p, q)})
		}
		for at := time.Duration(i) * 300 * time.Microsecond; i > 0 && at < time.Second; at += gap {
			commands = append(commands, record{at: at, kind: kindSend, from: uint32(i), value: 1500})
		}
	}
	_, err = s.run(commands, time.Second, func(r record) { received = append(received, r) })
	if err := cmp.Or(s.close(), err); err != nil {
		t.Fatal(err)
	}
	return received
}

func TestChannel(t *testing.T) {
	needSimulators(t)
	program, err := compile(t.TempDir(), io.Discard)
	if err != nil {
		t.Fatal(err)
	}
	west, east, north := point{-92, 5, 1.9}, point{108, 5, 1.9}, point{5, 108, 1.9}
	for _, c := range []struct {
		name      string
		retries   bool
		gap       time.Duration
		senders   []point
		low, high int
	}{
		// A frame takes 1,072 µs, DIFS 58 and the mean back-off 97.5. SIFS and an ACK add about 90.
		{"alone", false, time.Millisecond, []point{west}, 805, 825},
		{"alone with retries", true, time.Millisecond, []point{west}, 745, 770},
		{"in sight of each other", false, time.Millisecond, []point{west, east}, 720, 820},
		// 2.5 km apart they get -103 dBm: too weak to decode, but enough to defer to.
		{"deferring to a weak signal", false, time.Millisecond, []point{west, {2400, 5, 1.9}}, 380, 520},
		{"hidden from each other", false, time.Millisecond, []point{west, north}, 0, 10},
		{"waking in mid-frame", false, 100 * time.Millisecond, []point{west, east}, 20, 20},
		{"hidden, and rescued by retries", true, 100 * time.Millisecond, []point{west, north}, 12, 20},
		{"out of range", false, time.Millisecond, []point{{-600, 5, 1.9}}, 0, 0},
	} {
		for _, everyoneListens := range []bool{false, true} {
			if got := len(flood(t, program, c.retries, everyoneListens, c.gap, c.senders...)); got < c.low || got > c.high {
				t.Errorf("%s (everyone listens: %v): %d frames arrived, want %d to %d", c.name, everyoneListens, got, c.low, c.high)
			}
		}
	}
	if got, want := flood(t, program, false, false, time.Second, west)[0].value, receivedPower(west, roadside)+98; math.Abs(got-want) > 0.1 {
		t.Errorf("SINR is %.2f dB, want %.2f", got, want)
	}
}

// A frame that is never acknowledged shows each attempt in its sender's busy time.
func TestAFrameIsRetriedAsOnTheEmulatedMAC(t *testing.T) {
	needSimulators(t)
	program, err := compile(t.TempDir(), io.Discard)
	if err != nil {
		t.Fatal(err)
	}
	const frames, frame, step = 60, 1072 * time.Microsecond, 200 * time.Microsecond
	for retries, want := range map[bool]struct {
		attempts float64
		each     time.Duration // from one frame to the next
	}{
		false: {1, frame + (58+98)*time.Microsecond},
		// Seven retries. The window doubles from 16 to 1,024 slots of 13 µs and stays there, and half of it is waited on average.
		true: {8, 8*(frame+(58+90)*time.Microsecond) + (16+32+64+128+256+512+1024+1024)*13*time.Microsecond/2},
	} {
		s, err := startSimulator(program, 2, retries, 1, true)
		if err != nil {
			t.Fatal(err)
		}
		commands := slices.Repeat([]record{{kind: kindSend, from: 1, value: 1500}}, frames)
		var busy, now time.Duration
		for idle := false; !idle && err == nil && now < 10*time.Second; commands = nil {
			now += step
			idle, err = s.run(commands, now, func(record) {})
		}
		if err == nil {
			_, err = s.run([]record{{kind: kindProbe, from: 1}}, now+step, func(r record) { busy = r.at })
		}
		if err := cmp.Or(s.close(), err); err != nil {
			t.Fatal(err)
		}
		if attempts, each := float64(busy)/float64(frames*frame), now/frames; math.Abs(attempts-want.attempts) > 0.05 || each < want.each*9/10 || each > want.each*11/10 {
			t.Errorf("with retries %v, a frame takes %.2f attempts and %v; want %+v", retries, attempts, each, want)
		}
	}
}

func TestSUMOGivesTheSameTrafficForASeed(t *testing.T) {
	needSimulators(t)
	var drives [2][]vehicle
	for i := range drives {
		var err error
		if drives[i], err = drive(600, 1, 5*time.Second); err != nil {
			t.Fatal(err)
		}
	}
	if n := len(drives[0]); n < 5 || n > 15 {
		t.Errorf("%d vehicles, want about 9", n)
	}
	if !slices.EqualFunc(drives[0], drives[1], func(a, b vehicle) bool { return a.first == b.first && slices.Equal(a.track, b.track) }) {
		t.Error("one seed gave two kinds of traffic")
	}
	for _, v := range drives[0] {
		for i, p := range v.track[1:] {
			if min(math.Abs(p.x), math.Abs(p.y)) > frontage || math.Hypot(p.x-v.track[i].x, p.y-v.track[i].y) > 4 {
				t.Fatalf("a vehicle went from %v to %v, off the road or too fast", v.track[i], p)
			}
		}
	}
}

func TestAFewSecondsAndThenResume(t *testing.T) {
	needSimulators(t)
	var log strings.Builder
	bench, p := Bench{Cache: t.TempDir(), Jobs: 2, Log: &log}, smallPlan(t)
	p.Densities, p.Retries, p.Deadlines = []int{300}, []bool{false, true}, []time.Duration{500 * time.Millisecond}
	p.Measured = 4 * time.Second
	for p.Repeats = 1; p.Repeats <= 2; p.Repeats++ {
		records, err := bench.Measure(p)
		if err != nil {
			t.Fatal(err)
		}
		for _, r := range records {
			if sane := r.OnTime.Value > 0.5 && r.Busy.Value > 0.05 && r.Objects == records[0].Objects; !sane {
				t.Errorf("on quiet roads: %+v", r)
			}
		}
	}
	if !strings.Contains(log.String(), "4 runs to do, and 4 already") {
		t.Errorf("the second plan did not reuse the first one's runs:\n%s", &log)
	}
}
