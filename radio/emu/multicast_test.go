package emu

import (
	"encoding/binary"
	"errors"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// group has a 1 where a unicast address names a Host's link.
var group = &net.UDPAddr{IP: net.ParseIP("ff02:0:0:100::1"), Port: 9, Zone: "wave0"}

func multicastNumbered(from net.PacketConn, count int) {
	buf := make([]byte, oneMS)
	for i := range count {
		binary.BigEndian.PutUint32(buf, uint32(i))
		must(from.WriteTo(buf, group))
	}
}

func TestMulticastTakesTheAirOnceAndHasItsOwnSocket(t *testing.T) {
	onLink(t, lossless(), func(t *testing.T, l *Link, vehicle, roadside *Conn) {
		sockets, own := []net.PacketConn{vehicle.Multicast(), l.Attach(Vehicle).Multicast()}, roadside.Multicast()
		multicastNumbered(roadside, 1)
		sendNumbered(roadside, vehicle, 2)
		for _, socket := range sockets {
			if n, from, err := socket.ReadFrom(make([]byte, 2000)); n != oneMS || from != roadside.LocalAddr() || l.now() != 11*ms {
				t.Errorf("%d bytes from %v after %v, error %v", n, from, l.now(), err)
			}
		}
		if got := receiveFor(vehicle, time.Second); !slices.Equal(got, []int{0, 1}) {
			t.Errorf("the ordinary socket has %v", got)
		}
		if got := append(receiveFor(sockets[0], 1), receiveFor(own, 1)...); len(got) > 0 {
			t.Errorf("multicast sockets got %v from unicast or from their own side", got)
		}
		if s := l.Stats(Roadside); s.Packets != 3 || s.Bytes != 3*oneMS || s.Multicast != oneMS || s.Sub(s).Multicast != 0 {
			t.Errorf("%d packets of %d bytes, of which %d multicast", s.Packets, s.Bytes, s.Multicast)
		}
	})
}

func TestEachReceiverLosesMulticastByItsOwnPattern(t *testing.T) {
	const vehicles, packets = 64, 1000
	heard := func(seed uint64) (got [vehicles][]int) {
		p := Profile{Queue: packets, Seed: seed, Phases: []Phase{{Rate: 10e6, Alpha: 0.1, Beta: 0.3}}}
		onLink(t, p, func(_ *testing.T, l *Link, _, roadside *Conn) {
			var sockets [vehicles]net.PacketConn
			for i := range sockets {
				sockets[i] = must(l.AttachApart(Vehicle)).Multicast()
			}
			multicastNumbered(roadside, packets)
			for i, socket := range sockets {
				got[i] = receiveFor(socket, 2*time.Second)
			}
		})
		return got
	}
	first, again, other := heard(1), heard(1), heard(2)
	var receivers [packets]int
	for i, got := range first {
		near(t, "packets heard", float64(len(got)), 0.75*packets, 100)
		if !slices.Equal(got, again[i]) || slices.Equal(got, other[i]) {
			t.Errorf("the losses of vehicle %d do not follow the seed", i)
		}
		for _, number := range got {
			receivers[number]++
		}
	}
	if fewest := slices.Min(receivers[:]); fewest < vehicles/2 {
		t.Errorf("only %d vehicles heard one packet, so their losses are not independent", fewest)
	}
}

func TestAMulticastFrameGoesOnceAtTheBasicRate(t *testing.T) {
	for _, c := range []struct{ basic, phase, want int64 }{{0, 12e6, 6e6}, {0, 3e6, 3e6}, {12e6, 27e6, 12e6}} {
		onLink(t, sharedChannel(MAC{Retries: 7, BasicRate: c.basic}, Phase{Rate: c.phase}), func(t *testing.T, l *Link, vehicle, roadside *Conn) {
			socket := vehicle.Multicast()
			must(l.AttachApart(Vehicle, Phase{Outage: true})).Multicast()
			multicastNumbered(roadside, 10)
			got := receiveFor(socket, time.Second)
			l.SetOutage(true)
			multicastNumbered(roadside, 5)
			time.Sleep(time.Second)
			s, want := l.Stats(Roadside), 15*(preamble+airtime(oneMS+macBytes, c.want))
			if len(got) != 10 || s.Lost != 5 || s.Retries != 0 || s.Airtime != want {
				t.Errorf("%+v: %d heard, %d lost, %d retries, airtime %v, want %v", c, len(got), s.Lost, s.Retries, s.Airtime, want)
			}
		})
	}
	if _, err := New(sharedChannel(MAC{BasicRate: 5e6}, Phase{Rate: 6e6})); err == nil || !strings.Contains(err.Error(), "MAC.BasicRate") {
		t.Errorf("a basic rate of 5 Mbit/s gives %v", err)
	}
}

func TestAMulticastSocketClosesAloneOrWithItsEndpoint(t *testing.T) {
	onLink(t, lossless(), func(t *testing.T, l *Link, vehicle, roadside *Conn) {
		first := vehicle.Multicast()
		if _, err := first.WriteTo(nil, group); !errors.Is(err, errReadOnly) {
			t.Errorf("a write gives %v", err)
		}
		first.Close()
		second := vehicle.Multicast()
		first.Close()
		multicastNumbered(roadside, 1)
		sendNumbered(roadside, vehicle, 1)
		if unicast, multicast := receiveFor(vehicle, time.Second), receiveFor(second, 1); len(unicast) != 1 || len(multicast) != 1 {
			t.Errorf("after another socket closed: unicast %v and multicast %v", unicast, multicast)
		}
		_ = second.SetReadDeadline(time.Time{})
		time.AfterFunc(time.Second, func() { vehicle.Close() })
		expectClosed := func(socket net.PacketConn) {
			if _, _, err := socket.ReadFrom(nil); !errors.Is(err, net.ErrClosed) {
				t.Errorf("a read gives %v", err)
			}
		}
		expectClosed(first)
		expectClosed(second)
		expectClosed(vehicle.Multicast())
		multicastNumbered(roadside, 1)
		if s := l.Stats(Roadside); s.Undelivered != 1 {
			t.Errorf("%d were undelivered with no listener left", s.Undelivered)
		}
	})
}

func TestAHostMulticastsOnItsFirstLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		first, second := must(New(lossless())), must(New(lossless()))
		defer first.Close()
		defer second.Close()
		vehicle, roadside := Join(Vehicle, first, second), Join(Roadside, first, second)
		socket := vehicle.Multicast()
		multicastNumbered(roadside, 3)
		if got := receiveFor(socket, time.Second); len(got) != 3 || second.Stats(Roadside).Packets != 0 {
			t.Errorf("the vehicle has %v, and the second link carried %d", got, second.Stats(Roadside).Packets)
		}
	})
}
