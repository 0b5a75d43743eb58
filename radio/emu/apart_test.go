package emu

import (
	"slices"
	"strings"
	"testing"
	"time"
)

func TestAnEndpointApartHasItsOwnLossesBothWays(t *testing.T) {
	p := Profile{Queue: 1000, Seed: 7, Phases: []Phase{{Rate: 10e6, Outage: true}}}
	onLink(t, p, func(t *testing.T, l *Link, vehicle, roadside *Conn) {
		apart := must(l.AttachApart(Vehicle, Phase{Loss: 0.3}))
		sendNumbered(apart, roadside, 1000)
		sendNumbered(roadside, apart, 1000)
		up, down := receiveFor(roadside, 2*time.Second), receiveFor(apart, 1)
		near(t, "packets up", float64(len(up)), 700, 50)
		near(t, "packets down", float64(len(down)), 700, 50)
		if slices.Equal(up, down) {
			t.Error("both directions lost the same packets")
		}
		sendNumbered(roadside, vehicle, 10)
		if got := receiveFor(vehicle, time.Second); len(got) > 0 {
			t.Errorf("an ordinary endpoint got %v in the link's outage", got)
		}
	})
}

func TestAnEndpointApartPassesByUnderTheLinksCuts(t *testing.T) {
	p := lossless()
	p.Offset, p.Cuts = 5*ms, []Cut{{From: 12 * ms, Until: 14 * ms}}
	onLink(t, p, func(t *testing.T, l *Link, _, roadside *Conn) {
		passing := must(l.AttachApart(Vehicle, Phase{Duration: 10 * ms, Outage: true}, Phase{Duration: 8 * ms}, Phase{Outage: true}))
		sendNumbered(roadside, passing, 30)
		time.AfterFunc(15*ms+ms/2, func() { l.SetOutage(true) })
		if got := receiveFor(passing, time.Second); !slices.Equal(got, []int{10, 11, 14, 15}) {
			t.Errorf("the vehicle has %v", got)
		}
		if _, err := l.AttachApart(Vehicle, Phase{Loss: 2}); err == nil || !strings.Contains(err.Error(), "Phases[0].Loss") {
			t.Errorf("a loss of 2 gives %v", err)
		}
	})
}

func TestTheMACRetriesWhatAnEndpointApartLoses(t *testing.T) {
	onLink(t, sharedChannel(MAC{Retries: 7}, Phase{Rate: 12e6}), func(t *testing.T, l *Link, vehicle, roadside *Conn) {
		gone := must(l.AttachApart(Vehicle, Phase{Outage: true}))
		sendNumbered(roadside, gone, 5)
		sendNumbered(roadside, vehicle, 5)
		sendNumbered(gone, roadside, 3)
		got := receiveFor(vehicle, time.Second)
		if up, down := l.Stats(Vehicle), l.Stats(Roadside); len(got) != 5 || down.Retries != 35 || down.Lost != 5 || up.Retries != 21 {
			t.Errorf("the near vehicle has %v; %d retries and %d lost down, %d retries up", got, down.Retries, down.Lost, up.Retries)
		}
	})
}
