//go:build linux

package gpsd

import (
	"errors"
	"fmt"
	"math"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// nmea is a receiver's output, one cycle a second, at 1°17.8'N 103°46.6'W and 20 knots.
func nmea(fixed bool) string {
	var text strings.Builder
	for second := range 60 {
		clock := fmt.Sprintf("1200%02d.00", second)
		sentences := []string{"GPGGA," + clock + ",,,,,0,00,,,M,,M,,", "GPRMC," + clock + ",V,,,,,,,010625,,,N"}
		if fixed {
			sentences = []string{
				"GPGGA," + clock + ",0117.8000,N,10346.6000,W,1,08,1.0,20.0,M,5.0,M,,",
				"GPRMC," + clock + ",A,0117.8000,N,10346.6000,W,20.0,90.0,010625,,,A",
			}
		}
		for _, s := range sentences {
			var sum byte
			for _, b := range []byte(s) {
				sum ^= b
			}
			fmt.Fprintf(&text, "$%s*%02X\r\n", s, sum)
		}
	}
	return text.String()
}

// gpsfake runs the real gpsd on a loopback port, until stop.
func gpsfake(t *testing.T, port string, fixed bool) (stop func()) {
	dir := t.TempDir()
	path := filepath.Join(dir, "drive.nmea")
	if err := os.WriteFile(path, []byte(nmea(fixed)), 0o644); err != nil {
		t.Fatal(err)
	}
	cmd := exec.Command("gpsfake", "-q", "-n", "-c", "0.05", "-P", port, path)
	cmd.Env, cmd.SysProcAttr = append(os.Environ(), "TMPDIR="+dir), &syscall.SysProcAttr{Setpgid: true}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	stop = sync.OnceFunc(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGTERM) // its gpsd too
		defer time.AfterFunc(time.Second, func() { _ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }).Stop()
		_ = cmd.Wait()
	})
	t.Cleanup(stop)
	return stop
}

func TestRealGpsdWithoutAFixAndAcrossARestart(t *testing.T) {
	if _, err := exec.LookPath("gpsfake"); err != nil || testing.Short() {
		t.Skip("needs gpsd and gpsfake, and no -short")
	}
	free, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	address := free.Addr().String()
	_, port, _ := net.SplitHostPort(address)
	free.Close()
	c := Open(address)
	defer c.Close()
	await := func(what string, holds func(error) bool) Fix {
		t.Helper()
		for start := time.Now(); ; time.Sleep(10 * time.Millisecond) {
			if fix, err := c.Fix(); holds(err) {
				return fix
			} else if time.Since(start) > 30*time.Second {
				t.Fatalf("waiting for %s: %+v, %v", what, fix, err)
			}
		}
	}
	absent := func(err error) bool { return err != nil && !errors.Is(err, ErrNoFix) }
	await("gpsd to be missed", absent)

	stop := gpsfake(t, port, false)
	await("a connection", func(err error) bool { return errors.Is(err, ErrNoFix) })
	time.Sleep(500 * time.Millisecond)
	if fix, err := c.Fix(); !errors.Is(err, ErrNoFix) {
		t.Fatalf("without a fix: %+v, %v", fix, err)
	}
	stop()
	await("gpsd to be missed again", absent)

	gpsfake(t, port, true)
	var fix Fix
	for start := time.Now(); !fix.HasSpeed && time.Since(start) < 10*time.Second; {
		fix = await("a fix", func(err error) bool { return err == nil })
	}
	if math.Abs(fix.Latitude-1.296667) > 1e-6 || math.Abs(fix.Longitude+103.776667) > 1e-6 || math.Abs(fix.Speed-10.289) > 0.001 {
		t.Errorf("%+v", fix)
	}
}
