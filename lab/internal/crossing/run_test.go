package crossing

import (
	"errors"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/bcdir/bcdir/lab/internal/virtual"
	"github.com/bcdir/bcdir/radio"
)

// bus is a medium with no collisions: one frame at a time, at 12 Mbit/s.
type bus struct {
	power      map[[2]uint32]float64
	flying     []record
	free, busy time.Duration
	calls      int
	fault      error // returned after three seconds
}

func (b *bus) run(commands []record, until time.Duration, tell func(record)) (bool, error) {
	if b.calls++; b.power == nil {
		b.power = map[[2]uint32]float64{}
	}
	for _, r := range commands {
		switch r.kind {
		case kindPower:
			b.power[[2]uint32{r.from, r.to}], b.power[[2]uint32{r.to, r.from}] = r.value, r.value
		case kindProbe:
			tell(record{kind: kindBusy, from: r.from, at: b.busy})
		default:
			airtime := time.Duration(r.value) * 8 * time.Second / 12e6
			b.free, b.busy = max(b.free, r.at)+airtime, b.busy+airtime
			if b.power[[2]uint32{r.from, r.to}] > 0 {
				b.flying = append(b.flying, record{b.free, 20, kindReceived, r.from, r.to, r.serial})
			}
		}
	}
	for ; len(b.flying) > 0 && b.flying[0].at <= until; b.flying = b.flying[1:] {
		tell(b.flying[0])
	}
	if until > 3*time.Second && b.fault != nil {
		return false, b.fault
	}
	return len(b.flying) == 0, nil
}

func parked(at point, first, ticks int) vehicle {
	return vehicle{first, slices.Repeat([]point{at}, ticks)}
}

var (
	inSight   = point{-50, 5, antennaHeight}
	walledOff = point{-200, 200, antennaHeight}
	shortRun  = Run{Load{time.Second, 2 * time.Second, false}, "stream/reno", 600, false, 500 * time.Millisecond, 1}
)

func TestFramesKeepTheirTimeAndIdleTimeIsSkipped(t *testing.T) {
	virtual.Run(func() {
		medium := &bus{}
		a := newAir(medium, []vehicle{parked(inSight, 0, 100)})
		rsu, car := a.stations[0], a.stations[1]
		stopped := make(chan error)
		medium.fault = errors.New("enough")
		go func() { stopped <- a.carry(t.Context()) }()

		const sentAt = 1_020_123 * time.Microsecond
		a.sleepUntil(sentAt)
		if _, err := car.WriteTo(make([]byte, 1452), rsu.address); err != nil {
			t.Error(err)
		}
		n, from, err := rsu.ReadFrom(make([]byte, 2000))
		if want := sentAt + time.Millisecond + latency; n != 1452 || from != car.address || err != nil || a.now() != want {
			t.Errorf("read %d bytes from %v at %v (%v), want 1452 from %v at %v", n, from, a.now(), err, car.address, want)
		}
		time.Sleep(tick)
		if got, want := rsu.Read(car.address), (radio.Reading{SINR: 20, HasSINR: true, Load: 0.01, HasLoad: true}); got != want {
			t.Errorf("the RSU reads %+v, want %+v", got, want)
		}
		if car.Read(rsu.address).HasSINR {
			t.Error("the vehicle has an SINR for a peer that it never heard")
		}
		if err := <-stopped; !errors.Is(err, medium.fault) || medium.calls > 80 {
			t.Errorf("three idle seconds took %d steps, and ended with %v", medium.calls, err)
		}
	})
}

func TestEveryContenderMeetsTheSameSchedule(t *testing.T) {
	vehicles := []vehicle{parked(inSight, 0, 60), parked(walledOff, 0, 60), parked(inSight, 0, 15), parked(inSight, 20, 40)}
	var first []object
	for _, scheme := range []string{"stream/reno", "bcdir", "flec"} {
		r := shortRun
		r.Scheme = scheme
		o, err := r.simulate(&bus{}, vehicles)
		if err != nil {
			t.Fatal(scheme, err)
		}
		var senders []int
		for _, object := range o.Objects {
			senders = append(senders, object.Vehicle)
			// 100 KB cannot cross in less than 67 ms.
			if arrived := object.Delay > 67*time.Millisecond; arrived != (object.Vehicle != 1) {
				t.Errorf("%s: %+v", scheme, object)
			}
		}
		if want := []int{0, 0, 1, 1, 3}; !slices.Equal(senders, want) {
			t.Errorf("%s counted objects from %v, want %v", scheme, senders, want)
		}
		if first == nil {
			first = o.Objects
		}
		if !slices.EqualFunc(first, o.Objects, func(a, b object) bool { return a.At == b.At }) {
			t.Errorf("%s met %+v, and not %+v", scheme, o.Objects, first)
		}
	}
}

func TestAFailedMediumFailsTheRun(t *testing.T) {
	fault := errors.New("ns-3 has gone")
	if _, err := shortRun.simulate(&bus{fault: fault}, []vehicle{parked(inSight, 0, 60), parked(inSight, 35, 25)}); !errors.Is(err, fault) {
		t.Errorf("got %v, want %v", err, fault)
	}
}

func TestPathLoss(t *testing.T) {
	for _, c := range []struct {
		name string
		a, b point
		want float64
	}{
		{"100 m of free space", point{-50, 0, 2}, point{50, 0, 2}, -74.84},
		{"past a corner", point{-15, 0, 2}, point{0, 15, 2}, -61.37},
		{"through 14.1 m of a building", point{30, 0, 2}, point{0, 30, 2}, -67.39 - 18 - 5.66},
		{"the same in another block", point{0, -30, 2}, point{-30, 0, 2}, -67.39 - 18 - 5.66},
	} {
		if got := receivedPower(c.a, c.b); math.Abs(got-c.want) > 0.02 {
			t.Errorf("%s: %.2f dBm, want %.2f", c.name, got, c.want)
		}
	}
}
