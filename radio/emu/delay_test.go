package emu

import (
	"slices"
	"testing"
	"time"
)

func TestOrderedJitterIsExponential(t *testing.T) {
	p := lossless()
	p.OrderedJitter = 10 * ms
	onLink(t, p, func(t *testing.T, l *Link, vehicle, roadside *Conn) {
		var sum, long float64
		for range 2000 {
			sent := l.now()
			sendNumbered(vehicle, roadside, 1)
			extra := arrivalTimes(l, roadside, 1)[0] - sent - 11*ms
			if sum += extra.Seconds(); extra > 20*ms {
				long++
			}
		}
		near(t, "mean", sum/2000, 0.010, 0.0007)
		near(t, "share over twice the mean", long/2000, 0.135, 0.025)
		sendNumbered(vehicle, roadside, 100)
		if got := receiveFor(roadside, time.Second); len(got) != 100 || !slices.IsSorted(got) {
			t.Errorf("a burst arrived as %v", got)
		}
	})
}

func TestBunchesArriveTogetherAndInOrder(t *testing.T) {
	p := lossless()
	p.Bunch = 8 * ms
	onLink(t, p, func(t *testing.T, _ *Link, vehicle, roadside *Conn) {
		sendNumbered(vehicle, roadside, 14)
		for _, want := range [][]int{nil, {0, 1, 2, 3, 4, 5}, {6, 7, 8, 9, 10, 11, 12, 13}} {
			if got := receiveFor(roadside, 8*ms+1); !slices.Equal(got, want) {
				t.Errorf("got %v, want %v", got, want)
			}
		}
	})
}

func TestAShareIsHeldBack(t *testing.T) {
	p := lossless()
	p.Queue, p.Reorder = 3000, 0.05
	onLink(t, p, func(t *testing.T, _ *Link, vehicle, roadside *Conn) {
		sendNumbered(vehicle, roadside, 3000)
		highest, held := 0, 0.0
		for _, n := range receiveFor(roadside, time.Minute) {
			// One packet leaves each millisecond.
			if behind := highest - n; behind > 15 {
				t.Errorf("packet %d was overtaken by %d", n, behind)
			} else if behind > 0 {
				held++
			}
			highest = max(highest, n)
		}
		near(t, "share held back", held/3000, 0.05, 0.012)
	})
}

func TestTheWayBackHasItsOwnRate(t *testing.T) {
	p := lossless()
	p.RoadsideRate = 1e6
	onLink(t, p, func(t *testing.T, l *Link, vehicle, roadside *Conn) {
		sendNumbered(vehicle, roadside, 1)
		sendNumbered(roadside, vehicle, 1)
		if up, down := arrivalTimes(l, roadside, 1)[0], arrivalTimes(l, vehicle, 1)[0]; up != 11*ms || down != 20*ms {
			t.Errorf("arrivals at %v and %v", up, down)
		}
	})
}
