package contender

import (
	"bytes"
	"context"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/bcdir/bcdir/radio/emu"
)

// needGo skips a test that cannot run what the go command builds, as under emulation.
func needGo(t *testing.T) {
	if host, err := exec.Command("go", "env", "GOHOSTARCH").Output(); err != nil || strings.TrimSpace(string(host)) != runtime.GOARCH {
		t.Skip("it needs the go command of this architecture")
	}
}

func TestAnObjectCrossesBetweenTwoProcesses(t *testing.T) {
	needGo(t)
	program := filepath.Join(t.TempDir(), "bcdir")
	if output, err := exec.Command("go", "build", "-buildvcs=false", "-o", program, "../../../agent/cmd/bcdir").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	air, dead := must(emu.New(must(emu.Named("mac")))), must(emu.New(must(emu.Named("clean"))))
	defer air.Close()
	defer dead.Close()
	dead.SetOutage(true) // so the object must take the second path
	arrivals := make(chan Arrival, 2)
	sender := must(must(must(Parse("bcdir")).InProcesses(program)).Start(Air{Links: []*emu.Link{dead, air}}, func(a Arrival) { arrivals <- a }))
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	// The first cannot be on time, which is no fault. The second is delivered late.
	for seq := range 2 {
		if _, err := sender.Send(ctx, Message{Seq: seq, Size: 100e3, Deadline: time.Millisecond, DeliverLate: seq == 1}); err != nil {
			t.Error(err)
		}
	}
	select {
	case a := <-arrivals:
		if a.Corrupt || a.Seq != 1 || air.Stats(emu.Vehicle).Bytes < 100e3 || dead.Stats(emu.Vehicle).Packets == 0 {
			t.Errorf("%+v, after %d bytes on the link", a, air.Stats(emu.Vehicle).Bytes)
		}
	case <-ctx.Done():
		t.Error("nothing arrived")
	}
	if err := sender.Close(); err != nil {
		t.Error(err)
	}
}

func TestAProgramThatEndsEarlyIsQuoted(t *testing.T) {
	needGo(t)
	air := must(emu.New(must(emu.Named("clean"))))
	defer air.Close()
	fails := func(_, _ string) []string { return []string{"go", "no-such-command"} }
	sender, err := Contender{program: videoProgram{payload: 1000, sender: fails, receiver: fails}}.Start(Air{Links: []*emu.Link{air}}, func(Arrival) {})
	if err == nil {
		_, err = sender.Send(t.Context(), Message{Size: MinSize, Deadline: time.Minute})
		_ = sender.Close() // it reports the same
	}
	if err == nil || !strings.Contains(err.Error(), "go ended early") || !strings.Contains(err.Error(), "no-such-command") {
		t.Errorf("error %v", err)
	}
}

func TestOnlyAWholeObjectIsReassembled(t *testing.T) {
	var objects reassembly
	var got [][]byte
	for seq := range 3 {
		for i, datagram := range fragments(seq, content(0, seq, 5000), 1000) {
			if len(datagram) > 1000 {
				t.Errorf("a fragment of %d bytes", len(datagram))
			}
			if seq == 1 && i == 2 {
				continue
			}
			for _, arrives := range [][]byte{datagram, datagram, {0}} { // a duplicate and a filler follow each
				if object := objects.add(arrives); object != nil {
					got = append(got, object)
				}
			}
		}
	}
	if len(got) != 2 || !bytes.Equal(got[0], content(0, 0, 5000)) || !bytes.Equal(got[1], content(0, 2, 5000)) {
		t.Errorf("%d objects, or not those that were sent", len(got))
	}
}

func TestLatencyIsSweptOverTheSlack(t *testing.T) {
	highestInTime := func(c Contender) (float64, error) {
		if latency := c.settings[0]; latency <= 170 {
			return latency, nil
		}
		return 0, nil
	}
	for _, name := range []string{"srt", "rist"} {
		if best := must(must(Parse(name)).Tune(10e6, 200*time.Millisecond, highestInTime)); !strings.HasPrefix(best.Name, name+":latency=160,") || !best.RealTime() {
			t.Errorf("the best is %s", best.Name)
		}
	}
}
