package emu

import (
	"encoding/binary"
	"errors"
	"math"
	"net"
	"os"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

// oneMS is the payload that takes a millisecond at 10 Mbit/s.
const oneMS = 1250 - headerBytes

func lossless() Profile { return Profile{RTT: 20 * ms, Phases: []Phase{{Rate: 10e6}}} }

// onLink runs test in virtual time, which also fails if a goroutine is left.
func onLink(t *testing.T, p Profile, test func(t *testing.T, l *Link, vehicle, roadside *Conn)) {
	synctest.Test(t, func(t *testing.T) {
		l := must(New(p))
		defer l.Close()
		test(t, l, l.Attach(Vehicle), l.Attach(Roadside))
	})
}

func sendNumbered(from, to *Conn, count int) {
	buf := make([]byte, oneMS)
	for i := range count {
		binary.BigEndian.PutUint32(buf, uint32(i))
		must(from.WriteTo(buf, to.LocalAddr()))
	}
}

func receiveFor(c net.PacketConn, d time.Duration) (numbers []int) {
	_ = c.SetReadDeadline(time.Now().Add(d))
	buf := make([]byte, 4)
	for {
		if _, _, err := c.ReadFrom(buf); err != nil {
			return numbers
		}
		numbers = append(numbers, int(binary.BigEndian.Uint32(buf)))
	}
}

func TestRoundTrip(t *testing.T) {
	onLink(t, lossless(), func(t *testing.T, l *Link, vehicle, roadside *Conn) {
		sendNumbered(vehicle, roadside, 1)
		buf := make([]byte, 2000)
		n, from, _ := roadside.ReadFrom(buf)
		must(roadside.WriteTo(buf[:n], from))
		n, from, err := vehicle.ReadFrom(buf)
		if n != oneMS || from != roadside.LocalAddr() || err != nil || l.now() != 22*ms {
			t.Errorf("echo: %d bytes from %v after %v, error %v", n, from, l.now(), err)
		}
	})
}

func TestOneSideSharesRateAndQueue(t *testing.T) {
	onLink(t, lossless(), func(t *testing.T, l *Link, vehicle, roadside *Conn) {
		sendNumbered(vehicle, roadside, 75)
		sendNumbered(l.Attach(Vehicle), roadside, 75)
		sendNumbered(roadside, vehicle, 10)
		if got := receiveFor(roadside, 60*ms+1); len(got) != 50 || !slices.IsSorted(got) {
			t.Errorf("after 50 ms of airtime: %v", got)
		}
		if got := len(receiveFor(roadside, time.Second)); got != 51 {
			t.Errorf("%d more arrived, want 51: one on the air and 100 queued", got)
		}
		s := l.Stats(Vehicle)
		if s.Packets != 150 || s.Bytes != 150*oneMS || s.Dropped != 49 || s.Lost != 0 || l.Stats(Roadside).Dropped != 0 {
			t.Errorf("%d packets, %d bytes, %d dropped, %d lost", s.Packets, s.Bytes, s.Dropped, s.Lost)
		}
		for quantile, want := range map[float64]float64{0: 0, 0.5: 0.050, 0.95: 0.095, 1: 0.1} {
			near(t, "queueing delay", s.QueueDelay(quantile).Seconds(), want, 0.02*want)
		}
		sendNumbered(vehicle, roadside, 1)
		if since := l.Stats(Vehicle).Sub(s); since.Packets != 1 || since.QueueDelay(1) != 0 {
			t.Errorf("since the burst: %d packets, delay %v", since.Packets, since.QueueDelay(1))
		}
	})
}

func TestDelayBuckets(t *testing.T) {
	for d := time.Microsecond; d < time.Hour; d += d / 50 {
		near(t, "bucket", float64(bucketMiddle(delayBucket(d))), float64(d), max(0.02*float64(d), 1000))
	}
	if got := delayBucket(forever); got != delayBuckets-1 {
		t.Errorf("the longest delay is in bucket %d", got)
	}
}

func TestTrafficMeetsThePattern(t *testing.T) {
	for _, name := range []string{"far", "harsh", "clean", "drive", "mac", "mac-slow", "mac-no-retry", "mac-pass", "lte", "jitter", "bunched", "reordered", "unequal"} {
		p := must(Named(name))
		p.Seed, p.Queue, p.Jitter = 7, 5000, 3*ms
		onLink(t, p, func(t *testing.T, _ *Link, vehicle, roadside *Conn) {
			const start, window = 19*time.Second + 123, 4 * time.Second
			time.Sleep(start)
			sendNumbered(roadside, vehicle, 5000)
			got := len(receiveFor(vehicle, window+1))
			if want := must(NewPattern(p)).Capacity(Roadside, start, start+window, oneMS); got != want || got == 0 {
				t.Errorf("%s: %d arrived, Capacity says %d", name, got, want)
			}
		})
	}
}

func TestOutageLosesWhatStartsInIt(t *testing.T) {
	onLink(t, lossless(), func(t *testing.T, l *Link, vehicle, roadside *Conn) {
		sendNumbered(vehicle, roadside, 8)
		time.Sleep(2*ms + 1)
		l.SetOutage(true)
		time.Sleep(3 * ms)
		l.SetOutage(false)
		if got := receiveFor(roadside, time.Second); !slices.Equal(got, []int{0, 1, 2, 6, 7}) || l.Stats(Vehicle).Lost != 3 {
			t.Errorf("%v arrived, %d lost", got, l.Stats(Vehicle).Lost)
		}
	})
}

func TestReadingsFollowTheCycle(t *testing.T) {
	onLink(t, must(Named("drive")), func(t *testing.T, l *Link, _, _ *Conn) {
		for _, at := range []struct {
			second int
			sinr   float64
		}{{0, 25}, {10, 8}, {20, -5}, {22, 25}, {39, 25}, {40, 8}} {
			time.Sleep(time.Duration(at.second)*time.Second - l.now())
			if r := l.Read(nil); !r.HasSINR || r.SINR != at.sinr {
				t.Errorf("at %v: %+v", l.now(), r)
			}
		}
	})
}

func TestJitterAndDuplicates(t *testing.T) {
	p := lossless()
	p.Queue, p.Jitter, p.Duplicate = 2000, 5*ms, 0.2
	onLink(t, p, func(t *testing.T, _ *Link, vehicle, roadside *Conn) {
		sendNumbered(vehicle, roadside, 2000)
		got := receiveFor(roadside, time.Minute)
		near(t, "arrivals", float64(len(got)), 2400, 60)
		if slices.IsSorted(got) {
			t.Error("nothing was reordered")
		}
		slices.Sort(got)
		if distinct := len(slices.Compact(got)); distinct != 2000 {
			t.Errorf("%d distinct packets", distinct)
		}
	})
}

func TestPacketsThatVanishAreCounted(t *testing.T) {
	p := lossless()
	p.MTU, p.Queue = 1280, 2*maxReceived
	onLink(t, p, func(t *testing.T, l *Link, vehicle, roadside *Conn) {
		gone := l.Attach(Roadside)
		gone.Close()
		must(vehicle.WriteTo(make([]byte, 1232), roadside.LocalAddr()))
		must(vehicle.WriteTo(make([]byte, 1233), roadside.LocalAddr()))
		sendNumbered(vehicle, gone, 1)
		sendNumbered(vehicle, l.Attach(Vehicle), 1)
		sendNumbered(vehicle, roadside, maxReceived)
		time.Sleep(time.Minute)
		got, s := len(receiveFor(roadside, ms)), l.Stats(Vehicle)
		if got != maxReceived || s.Oversize != 1 || s.Undelivered != 3 {
			t.Errorf("%d arrived, %d oversize, %d undelivered", got, s.Oversize, s.Undelivered)
		}
	})
}

func TestDeadlinesAndCloseEndARead(t *testing.T) {
	onLink(t, lossless(), func(t *testing.T, l *Link, vehicle, roadside *Conn) {
		interrupt := func(c *Conn, action func(), want error) {
			t.Helper()
			time.AfterFunc(time.Second, action)
			if _, _, err := c.ReadFrom(nil); !errors.Is(err, want) {
				t.Errorf("read: %v, want %v", err, want)
			}
			if _, err := c.WriteTo(nil, roadside.LocalAddr()); !errors.Is(err, want) {
				t.Errorf("write: %v, want %v", err, want)
			}
		}
		interrupt(vehicle, func() { _ = vehicle.SetDeadline(time.Unix(1, 0)) }, os.ErrDeadlineExceeded)
		_ = vehicle.SetDeadline(time.Now().Add(ms))
		_ = vehicle.SetDeadline(time.Time{})
		interrupt(vehicle, func() { vehicle.Close() }, net.ErrClosed)
		interrupt(roadside, func() { l.Close() }, net.ErrClosed)
		if _, _, err := l.Attach(Vehicle).ReadFrom(nil); !errors.Is(err, net.ErrClosed) {
			t.Errorf("read on a closed link: %v", err)
		}
	})
}

func TestNoAllocationOnceWarm(t *testing.T) {
	onLink(t, lossless(), func(t *testing.T, _ *Link, vehicle, roadside *Conn) {
		buf := make([]byte, oneMS)
		if n := testing.AllocsPerRun(100, func() {
			must(vehicle.WriteTo(buf, roadside.LocalAddr()))
			_, _, _ = roadside.ReadFrom(buf)
		}); n != 0 {
			t.Errorf("%v allocations a packet", n)
		}
	})
}

func BenchmarkPacket(b *testing.B) {
	l := must(New(Profile{Phases: []Phase{{Rate: maxRate}}}))
	defer l.Close()
	vehicle, roadside := l.Attach(Vehicle), l.Attach(Roadside)
	buf := make([]byte, oneMS)
	b.ReportAllocs()
	for b.Loop() {
		must(vehicle.WriteTo(buf, roadside.LocalAddr()))
		_, _, _ = roadside.ReadFrom(buf)
	}
}

func TestADriversReadingsAreLateNoisyAndCoarse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		link, err := New(Profile{Phases: []Phase{leg(Phase{Rate: 1e6}, 2*time.Second, 0.5), leg(Phase{Rate: 1e6}, 2*time.Second, 40.5)}})
		if err != nil {
			t.Fatal(err)
		}
		defer link.Close()
		const samples = 4000
		driver, stale, squares := link.Driver(), 0, 0.0
		for range samples {
			time.Sleep(100 * time.Millisecond)
			r := driver.Read(nil)
			if miss := r.SINR - link.Read(nil).SINR; math.Abs(miss) > 20 {
				stale++
			} else if squares += miss * miss; r.SINR != math.Round(r.SINR) || r.HasLoad || r.HasRetries {
				t.Fatalf("got %+v", r)
			}
		}
		if deviation := math.Sqrt(squares / float64(samples-stale)); stale < samples/11 || stale > samples/9 || deviation < 1.8 || deviation > 2.2 {
			t.Errorf("%d readings were stale, and the rest out by %.2f dB", stale, deviation)
		}
	})
}
