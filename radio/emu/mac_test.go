package emu

import (
	"slices"
	"testing"
	"time"

	"github.com/bcdir/bcdir/radio"
)

func sharedChannel(mac MAC, phases ...Phase) Profile { return Profile{MAC: &mac, Phases: phases} }

// meanFrame returns the mean time for which a full packet holds the channel, in µs.
func meanFrame(p Profile) float64 {
	const frames = 20_000
	pt, end := must(NewPattern(p)), time.Duration(0)
	for range frames {
		end, _ = pt.Transmit(Vehicle, end, 1452)
	}
	return float64(end.Microseconds()) / frames
}

func TestAFrameTakesTheStandardsTime(t *testing.T) {
	for _, rate := range phyRates {
		fixed := 110 + 40 + (1452+48+38)*8e6/float64(rate) + 96
		once := fixed + 13*7.5
		near(t, "one attempt", meanFrame(sharedChannel(MAC{Retries: 7}, Phase{Rate: rate})), once, 2)
		near(t, "no retries", meanFrame(sharedChannel(MAC{}, Phase{Rate: rate, Outage: true})), once, 2)
		near(t, "beside others", meanFrame(sharedChannel(MAC{Others: 0.4}, Phase{Rate: rate})), once/0.6, 0.03*once)
		const slots = (16 + 32 + 64 + 128 + 256 + 512 + 1024 + 1024 - 8) / 2
		near(t, "eight attempts", meanFrame(sharedChannel(MAC{Retries: 7}, Phase{Rate: rate, Outage: true})), 8*fixed+13*slots, 150)
	}
}

func TestAllEndpointsShareTheChannel(t *testing.T) {
	onLink(t, sharedChannel(MAC{}, Phase{Rate: 12e6}), func(t *testing.T, l *Link, vehicle, roadside *Conn) {
		sendNumbered(vehicle, roadside, 50)
		sendNumbered(roadside, vehicle, 50)
		sendNumbered(l.Attach(Vehicle), roadside, 1100)
		// A frame takes 1.202 ms on average.
		near(t, "frames for the roadside", float64(len(receiveFor(roadside, 180*ms))), 100, 2)
		if got := receiveFor(vehicle, 1); len(got) != 50 || !slices.IsSorted(got) {
			t.Errorf("the vehicle has %v", got)
		}
		if up := l.Stats(Vehicle); up.Dropped != 149 {
			t.Errorf("%d were dropped, want all but one on the air and 1,000 queued", up.Dropped)
		}
	})
}

func TestRetriesTurnLossIntoDelay(t *testing.T) {
	for _, name := range []string{"mac", "mac-no-retry"} {
		onLink(t, must(Named(name)), func(t *testing.T, l *Link, vehicle, roadside *Conn) {
			sendNumbered(vehicle, roadside, 1000)
			got, s := receiveFor(roadside, time.Minute), l.Stats(Vehicle)
			if !slices.IsSorted(got) || int64(len(got))+s.Lost != 1000 {
				t.Errorf("%s: %d arrived and %d were lost", name, len(got), s.Lost)
			}
			near(t, name+": failed attempts", float64(s.Lost+s.Retries), 90, 45)
			if name == "mac" && s.Lost > 1 || name != "mac" && s.Retries > 0 {
				t.Errorf("%s: %d lost after %d retries", name, s.Lost, s.Retries)
			}
		})
	}
}

func TestTheDriverTellsOfTheChannel(t *testing.T) {
	onLink(t, sharedChannel(MAC{Retries: 3, Others: 0.25}, Phase{Rate: 6e6}), func(t *testing.T, l *Link, vehicle, roadside *Conn) {
		time.Sleep(time.Second)
		before := l.Stats(Vehicle)
		sendNumbered(vehicle, roadside, 500)
		time.Sleep(5 * time.Second)
		l.SetOutage(true)
		sendNumbered(vehicle, roadside, 100)
		time.Sleep(5 * time.Second)
		s := l.Stats(Vehicle).Sub(before)
		if s.Retries != 300 || s.Lost != 100 || s.Bitrate != 6e6 || s.Active != 10*time.Second {
			t.Errorf("%d retries, %d lost, %d bit/s, active for %v", s.Retries, s.Lost, s.Bitrate, s.Active)
		}
		const airtime = 900 * (40e-6 + (1250+38)*8/6e6 + 96e-6)
		near(t, "airtime", s.Airtime.Seconds(), airtime, 1e-5)
		near(t, "load", s.Busy.Seconds()/s.Active.Seconds(), 0.25+airtime/10, 0.015)
	})
}

func TestRateControlFollowsTheChannelLate(t *testing.T) {
	at := func(sinr float64) Phase {
		return Phase{Duration: time.Second, Rate: 24e6, Reading: radio.Reading{SINR: sinr, HasSINR: true}}
	}
	onLink(t, sharedChannel(MAC{Retries: 7, RateControl: true}, at(30), at(13)), func(t *testing.T, l *Link, vehicle, roadside *Conn) {
		for _, want := range []struct {
			at               time.Duration
			bitrate, retries int64
		}{{500 * ms, 24e6, 0}, {1010 * ms, 24e6, 4}, {1200 * ms, 12e6, 0}, {2010 * ms, 12e6, 0}, {2200 * ms, 24e6, 0}} {
			time.Sleep(want.at - l.now())
			before := l.Stats(Vehicle)
			sendNumbered(vehicle, roadside, 1)
			arrived := len(receiveFor(roadside, 50*ms))
			if s := l.Stats(Vehicle).Sub(before); arrived != 1 || s.Bitrate != want.bitrate || s.Retries != want.retries {
				t.Errorf("at %v: %d arrived at %d bit/s, after %d retries", want.at, arrived, s.Bitrate, s.Retries)
			}
		}
	})
}
