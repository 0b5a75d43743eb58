package emu

import (
	"errors"
	"math"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestAHostSendsByTheLinkOfTheAddress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		slow := lossless()
		slow.RTT = 100 * ms
		links := []*Link{must(New(lossless())), must(New(slow))}
		defer links[0].Close()
		defer links[1].Close()
		vehicle, roadside := Join(Vehicle, links[0], links[1]), Join(Roadside, links[0], links[1])
		buf := make([]byte, 2000)
		for link, want := range []time.Duration{22 * ms, 102 * ms} {
			start := time.Now()
			must(vehicle.WriteTo(buf[:oneMS], roadside.Addr(link)))
			n, from, _ := roadside.ReadFrom(buf)
			must(roadside.WriteTo(buf[:n], from))
			n, back, err := vehicle.ReadFrom(buf)
			if n != oneMS || from != vehicle.Addr(link) || back != roadside.Addr(link) || err != nil || time.Since(start) != want {
				t.Errorf("link %d: %d bytes from %v and back from %v after %v, error %v", link, n, from, back, time.Since(start), err)
			}
			if sent := links[link].Stats(Vehicle).Packets; sent != 1 {
				t.Errorf("link %d carried %d packets", link, sent)
			}
		}
		time.AfterFunc(time.Second, func() { vehicle.Close() })
		_, _, readErr := vehicle.ReadFrom(buf)
		synctest.Wait()
		if _, err := vehicle.WriteTo(buf[:1], roadside.Addr(1)); !errors.Is(err, net.ErrClosed) || !errors.Is(readErr, net.ErrClosed) {
			t.Errorf("after Close, a write gives %v and a read %v", err, readErr)
		}
	})
}

func TestReadingsBelongToTheLinkThatHasThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		plain, told := must(New(lossless())), must(New(must(Named("drive"))))
		defer plain.Close()
		defer told.Close()
		roadside, driver := Join(Roadside, plain, told), Join(Vehicle, plain, told).Driver()
		if first, second := driver.Read(roadside.Addr(0)), driver.Read(roadside.Addr(1)); first.HasSINR || math.Abs(second.SINR-25) > 8 {
			t.Errorf("the first link reads %+v, and the second %+v", first, second)
		}
	})
}

func TestACutLosesEverythingWhileItLasts(t *testing.T) {
	p := lossless()
	p.Cuts = []Cut{{10 * ms, 30 * ms}, {40 * ms, 45 * ms}}
	onLink(t, p, func(t *testing.T, _ *Link, vehicle, roadside *Conn) {
		sendNumbered(vehicle, roadside, 50)
		sendNumbered(roadside, vehicle, 50)
		for _, c := range []*Conn{vehicle, roadside} {
			if got := receiveFor(c, time.Second); len(got) != 25 || got[9] != 9 || got[10] != 30 || got[20] != 45 {
				t.Errorf("arrived: %v", got)
			}
		}
	})
	p.Cuts[1].From = 29 * ms
	if _, err := NewPattern(p); err == nil || !strings.Contains(err.Error(), "Cuts[1]") {
		t.Errorf("cuts that overlap: %v", err)
	}
}

func TestALinkBesideItsTwinIsNotBadAtTheSameTimes(t *testing.T) {
	for _, name := range []string{"near", "mac-gaps", "lte"} {
		var first, second, both, samples float64
		p := must(Named(name))
		for p.Seed = range uint64(20) {
			patterns := [2]*Pattern{must(NewPattern(p)), must(NewPattern(p.Beside(p)))}
			for at := time.Duration(0); at < 2*time.Minute; at += 97 * ms {
				var bad [2]float64
				for i, pattern := range patterns {
					if end, arrives := pattern.Transmit(Vehicle, at, oneMS); !arrives || end > at+50*ms {
						bad[i] = 1
					}
				}
				first, second, both, samples = first+bad[0], second+bad[1], both+bad[0]*bad[1], samples+1
			}
		}
		if chance := first * second / samples; first < samples/50 || math.Abs(second/first-1) > 0.1 || both < chance/2 || both > 1.5*chance {
			t.Errorf("%s: of %v, the first is bad at %v, the second at %v, and both at %v", name, samples, first, second, both)
		}
	}
}
