package emu

import (
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

// arrivalTimes returns when each of count packets arrives.
func arrivalTimes(l *Link, c *Conn, count int) (times []time.Duration) {
	for range count {
		_, _, _ = c.ReadFrom(nil)
		times = append(times, l.now())
	}
	return times
}

func TestPacketsLeaveAtTheirOpportunities(t *testing.T) {
	p := lossless()
	p.RTT, p.Schedules[Vehicle] = 0, []time.Duration{0, 5 * ms, 5 * ms, 20 * ms, 100 * ms}
	onLink(t, p, func(t *testing.T, l *Link, vehicle, roadside *Conn) {
		time.Sleep(ms) // the first opportunity goes unused
		for _, bytes := range []int{1500, 500, 500, 1000, 1000, 1500, 1500, 100} {
			must(vehicle.WriteTo(make([]byte, bytes-headerBytes), roadside.LocalAddr()))
		}
		var got []int64
		for _, at := range arrivalTimes(l, roadside, 8) {
			got = append(got, at.Milliseconds())
		}
		if want := []int64{5, 5, 5, 20, 20, 100, 100, 105}; !slices.Equal(got, want) {
			t.Errorf("arrivals at %v ms, want %v", got, want)
		}
		sent := l.now()
		sendNumbered(roadside, vehicle, 1)
		if took := arrivalTimes(l, vehicle, 1)[0] - sent; took != ms {
			t.Errorf("the way back, which has a rate, took %v", took)
		}
	})
}

func TestAGeneratedDriveSwingsAndStalls(t *testing.T) {
	for seed := range uint64(5) {
		times := must(Cellular(5e6, seed))
		if !slices.Equal(times, must(Cellular(5e6, seed))) || slices.Equal(times, must(Cellular(5e6, seed+1))) {
			t.Errorf("seed %d does not decide the drive", seed)
		}
		stalls, each := 0.0, make([]float64, 121)
		for i := 1; i < len(times); i++ {
			each[times[i]/time.Second]++
			if times[i]-times[i-1] >= 100*ms {
				stalls++
			}
		}
		slices.Sort(each)
		near(t, "Mbit/s", float64(len(times))*0.012/times[len(times)-1].Seconds(), 5, 0.01)
		near(t, "stalls of 100 ms", stalls, 45, 30)
		near(t, "log2 of a good second over a poor one", math.Log2(each[108]/each[12]), 3, 1.2)
	}
	if _, err := Cellular(0, 1); err == nil || !strings.Contains(err.Error(), "rate") {
		t.Errorf("a rate of zero: error %v", err)
	}
}

func readAsMahimahi(t *testing.T, content string) ([]time.Duration, error) {
	path := filepath.Join(t.TempDir(), "drive.down")
	if err := os.WriteFile(path, []byte(content), 0o644); err != nil {
		t.Fatal(err)
	}
	return ReadMahimahi(path)
}

func TestMahimahiIsReadHoweverItWasSaved(t *testing.T) {
	for _, content := range []string{
		"0\n7\n7\n12\n", "0\r7\r7\r12", "\ufeff0\r\n7\r\n\r\n 7\t\r\n12\r\n", "\xff\xfe0\x00\n\x007\x00\n\x007\x00\n\x001\x002\x00",
		"Drive 3\ntime_ms\n0\n7 # a pair\n7\n12\n", "\"0\",\n\"7\",\n,\n7;\n12\n",
	} {
		if got, err := readAsMahimahi(t, content); err != nil || !slices.Equal(got, []time.Duration{0, 7 * ms, 7 * ms, 12 * ms}) {
			t.Errorf("%q: %v, error %v", content, got, err)
		}
	}
}

func TestABadMahimahiFileNamesTheCause(t *testing.T) {
	for content, want := range map[string]string{
		"": "no times", "words\n": "no times", "0\n0\n": "must last", "5\n4\n": "line 2: the time goes back", "1\n-2\n": "line 2",
		"1\n2.5\n": "whole milliseconds", "1\n1,000\n": "no separators", "t_ms,delivered\n0,1\n": "line 2", "1\nend\n": "line 2",
		"1\n99999999999\n": "from 0 to", strings.Repeat("1\n", 700): "more times than fit",
	} {
		if _, err := readAsMahimahi(t, content); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "drive.down") {
			t.Errorf("%.20q: error %v", content, err)
		}
	}
}
