package emu

import (
	"net"
	"testing"
	"time"
)

const ect0 ecn = 2

func TestAPacketThatWaitsTooLongIsMarked(t *testing.T) {
	for _, p := range []Profile{lossless(), sharedChannel(MAC{}, Phase{Rate: 12e6})} {
		p.MarkAbove = 4200 * time.Microsecond
		if p.MAC != nil {
			p.MarkAbove = 5400 * time.Microsecond // its frames take a fifth longer
		}
		onLink(t, p, func(t *testing.T, l *Link, vehicle, roadside *Conn) {
			for _, field := range []ecn{ect0, ect0, ect0, ect0, notECT, ect0, notECT, ect0} {
				if err := vehicle.write(make([]byte, oneMS), roadside.addr, field); err != nil {
					t.Fatal(err)
				}
			}
			for i, want := range []ecn{ect0, ect0, ect0, ect0, notECT, congestionExperienced, notECT, congestionExperienced} {
				if _, _, got, err := roadside.read(nil); got != want || err != nil {
					t.Errorf("packet %d has ECN %d, want %d; error %v", i, got, want, err)
				}
			}
			if marked := l.Stats(Vehicle).Marked; marked != 2 {
				t.Errorf("%d were marked", marked)
			}
		})
	}
}

func TestTheRelayCarriesECNOnlyIfTheLinkMarks(t *testing.T) {
	for markAbove, want := range map[time.Duration]ecn{0: notECT, time.Minute: ect0} {
		l := must(New(Profile{Phases: []Phase{{Rate: 10e6}}, MarkAbove: markAbove}))
		defer l.Close()
		var ends [2]*net.UDPConn
		for i := range ends {
			ends[i] = must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
			defer ends[i].Close()
			if err := receiveECN(ends[i]); err != nil {
				t.Fatal(err)
			}
			_ = ends[i].SetDeadline(time.Now().Add(time.Minute))
		}
		to := must(l.Relay("127.0.0.1:0", ends[1].LocalAddr().String())).Addr().(*net.UDPAddr)
		for i := range ends { // there, and back
			_, _, _ = ends[i].WriteMsgUDP([]byte("tile"), ect0.message(true), to)
			control := make([]byte, controlBuffer)
			_, n, _, from, err := ends[1-i].ReadMsgUDP(make([]byte, 4), control)
			if got := parseECN(control[:n]); got != want || err != nil {
				t.Fatalf("MarkAbove %v, leg %d: ECN %d, error %v", markAbove, i, got, err)
			}
			to = from
		}
	}
}
