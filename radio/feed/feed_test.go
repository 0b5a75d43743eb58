package feed

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/radio"
)

var peer = &net.UDPAddr{IP: net.ParseIP("192.0.2.7")}

func fed(text string) *Radio {
	r := &Radio{sinr: map[netip.Addr]sample{}, heard: time.Now()}
	r.consume(strings.NewReader(text))
	return r
}

func TestReadingsGoStaleAndThenTheFeedIsSilent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := fed("# start\r\n\nsinr=0 peer=192.0.2.7\r\nload=0.35\npeer=fe80::1%x sinr=-3\nload=0.9 airtime=12.5")
		if got := r.Read(peer); got != (radio.Reading{HasSINR: true, Load: 0.9, HasLoad: true, Airtime: 12500 * time.Millisecond, HasAirtime: true}) || r.Read(nil).HasSINR || r.Err() != nil {
			t.Errorf("got %+v, %v", got, r.Err())
		}
		if got := r.Read(&net.UDPAddr{IP: net.ParseIP("fe80::1"), Zone: "wave0"}); got.SINR != -3 {
			t.Errorf("got %+v", got)
		}
		if time.Sleep(3 * time.Second); r.Read(peer) != (radio.Reading{}) || r.Err() != nil {
			t.Errorf("after 3 s: %+v, %v", r.Read(peer), r.Err())
		}
		if time.Sleep(8 * time.Second); !errors.Is(r.Err(), ErrSilent) {
			t.Errorf("after 11 s: %v", r.Err())
		}
	})
}

func TestLinesAsOtherSystemsWriteThem(t *testing.T) {
	const lines = "peer=192.0.2.7 sinr=9\rload=0.5"
	synctest.Test(t, func(t *testing.T) {
		for _, form := range []string{lines, "\uFEFF" + lines + "\r\n", strings.Join(strings.Split(lines, ""), "\x00") + "\x00"} {
			if r := fed(form); r.Read(peer) != (radio.Reading{SINR: 9, HasSINR: true, Load: 0.5, HasLoad: true}) || r.Err() != nil {
				t.Errorf("%q: %+v, %v", form, r.Read(peer), r.Err())
			}
		}
		r := fed("")
		if r.consume(io.MultiReader(strings.NewReader("load=0.3"), iotest.ErrReader(net.ErrClosed))); r.Read(nil).HasLoad {
			t.Error("a line that an error cut short was taken")
		}
	})
}

func TestABadLineIsDroppedWholeAndNamed(t *testing.T) {
	for line, want := range map[string]string{
		"load=35":                               "load is not a number from 0 to 1",
		"airtime=-1":                            "airtime is not a number from 0",
		"load=NaN":                              "load is not a number",
		"load=0.1 load=0.2":                     "given twice",
		"load=0.1 sinr=3":                       "go together",
		"load=0.1 snr=3":                        `"snr" is not`,
		"peer=02:00:00:00:00:01 sinr=3":         "not an IP address",
		strings.Repeat(" ", 256) + " load=0.25": "over 256 bytes",
	} {
		r := fed(line + "\npeer=192.0.2.7 sinr=9\n")
		if err := r.Err(); err == nil || !strings.Contains(err.Error(), want) || r.Read(peer) != (radio.Reading{SINR: 9, HasSINR: true}) {
			t.Errorf("%.40q: %v, and then %+v", line, err, r.Read(peer))
		}
	}
}

func TestThePeerTableIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var lines strings.Builder
		for i := range 2 * maxPeers {
			fmt.Fprintf(&lines, "peer=fe80::%x sinr=1\n", i)
		}
		r := fed(lines.String())
		if len(r.sinr) != maxPeers || r.Err() == nil {
			t.Errorf("%d peers, fault %v", len(r.sinr), r.Err())
		}
		time.Sleep(3 * time.Second)
		if r.consume(strings.NewReader("peer=192.0.2.7 sinr=9\n")); !r.Read(peer).HasSINR {
			t.Error("stale peers kept a new one out")
		}
	})
}

// No input leaves a reading out of range, or spoils the line that follows it.
func FuzzFeed(f *testing.F) {
	f.Add("# start\r\n\nsinr=0 peer=::ffff:192.0.2.7\r\nload=0.35\npeer=fe80::1%x sinr=-3\nload=0.9")
	f.Add("airtime=1e9\nload=NaN\nload=0x1p-2\npeer=::1 sinr=Inf\npeer=::1 sinr=1e2 sinr=1\n")
	f.Add(strings.Repeat(" ", maxLine) + "load=1")
	f.Fuzz(func(t *testing.T, text string) {
		r := fed(text + "\npeer=192.0.2.7 sinr=9\n")
		for address, s := range r.sinr {
			if inRange := s.value >= -50 && s.value <= 100; !inRange || !address.IsValid() || address != plain(address) {
				t.Errorf("%v has %g dB", address, s.value)
			}
		}
		if inRange := r.load.value >= 0 && r.load.value <= 1 && r.airtime.value >= 0; !inRange || len(r.sinr) > maxPeers {
			t.Errorf("load %g, and %d peers", r.load.value, len(r.sinr))
		}
		if last := r.sinr[netip.MustParseAddr("192.0.2.7")]; last.value != 9 && len(r.sinr) < maxPeers {
			t.Errorf("the next line gave %g", last.value)
		}
	})
}
