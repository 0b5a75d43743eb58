package contender

import (
	"context"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bcdir/bcdir/radio/emu"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestOneReceiverServesSendersThatComeAndGo(t *testing.T) {
	const senders = 3
	sizes := []int{MinSize, 1409, 60_000}
	for _, name := range []string{"bcdir", "paper", "stream/reno", "flec", "hairpin", "hairpin:block=8", "kcp", "kcp:parity=3,pace=8", "paper/authors", "flec/authors"} {
		c := must(Parse(name))
		var mu sync.Mutex
		got := map[[2]int]bool{}
		c.Simulate(func() {
			air := must(emu.New(must(emu.Named("harsh"))))
			defer air.Close()
			roadside, start := air.Attach(emu.Roadside), time.Now()
			defer must(c.Listen(roadside, senders, Options{}, func(a Arrival) {
				mu.Lock()
				defer mu.Unlock()
				got[[2]int{a.Sender, a.Seq}] = !a.Corrupt && a.At.Sub(start) >= 20*time.Millisecond
			})).Close()
			var all sync.WaitGroup
			for number := range senders {
				all.Go(func() {
					time.Sleep(time.Duration(number) * 5 * time.Second)
					s := must(c.Dial(air.Attach(emu.Vehicle), roadside.LocalAddr(), number, Options{Radio: air}))
					defer s.Close()
					for seq, size := range sizes {
						all.Go(func() {
							must(s.Send(context.Background(), Message{Seq: seq, Size: size, Deadline: time.Second, DeliverLate: true}))
						})
					}
					time.Sleep(12 * time.Second)
				})
			}
			all.Wait()
		})
		for i := range senders * len(sizes) {
			if id := [2]int{i % senders, i / senders}; !got[id] {
				t.Errorf("%s: sender %d's message %d did not arrive intact", name, id[0], id[1])
			}
		}
	}
}

func TestALateObjectIsDroppedOnlyByThoseThatSaySo(t *testing.T) {
	for _, name := range []string{"bcdir", "stream/radio", "flec", "hairpin", "kcp"} {
		c := must(Parse(name))
		arrived := false
		c.Simulate(func() {
			air := must(emu.New(must(emu.Named("clean"))))
			defer air.Close()
			roadside := air.Attach(emu.Roadside)
			defer must(c.Listen(roadside, 1, Options{}, func(Arrival) { arrived = true })).Close()
			s := must(c.Dial(air.Attach(emu.Vehicle), roadside.LocalAddr(), 0, Options{}))
			defer s.Close()
			time.Sleep(time.Second)
			must(s.Send(context.Background(), Message{Size: 500_000, Deadline: 50 * time.Millisecond}))
			time.Sleep(5 * time.Second)
		})
		if arrived == c.Drops {
			t.Errorf("%s: Drops is %v, and arrived is %v", name, c.Drops, arrived)
		}
	}
}

func TestVerifyNoticesAnyDamage(t *testing.T) {
	object := content(3, 7, 100)
	if a := verify(object); a.Corrupt || a.Sender != 3 || a.Seq != 7 {
		t.Fatalf("got %+v", a)
	}
	for i := range object {
		if !verify(object[:i]).Corrupt {
			t.Errorf("cut to %d bytes, it passes", i)
		}
		if object[i] ^= 1; !verify(object).Corrupt {
			t.Errorf("with byte %d changed, it passes", i)
		}
		object[i] ^= 1
	}
}

func TestParseNamesTheFault(t *testing.T) {
	for text, want := range map[string]string{
		"flek": "flec, hairpin, kcp, srt and rist", "kcp:size=3": `no setting "size"`, "kcp:window=0": "from 1 to 4096",
		"kcp:window=1.5": "whole number", "flec:gain=NaN": "gain", "hairpin:block": "block",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func TestTuneKeepsEachImprovement(t *testing.T) {
	score := func(c Contender) (float64, error) {
		return float64(strings.Count(c.Name, "block=18") + strings.Count(c.Name, "lambda=0.01")), nil
	}
	if best := must(must(Parse("hairpin")).Tune(10e6, 0, score)); best.Name != "hairpin:block=18,lambda=0.01,reserve=1" || best.Tunable() {
		t.Errorf("got %s", best.Name)
	}
	if kept := must(must(Parse("hairpin:block=8")).Tune(10e6, 0, score)); kept.Name != "hairpin:block=8,lambda=0.0001,reserve=1" {
		t.Errorf("given settings became %s", kept.Name)
	}
}
