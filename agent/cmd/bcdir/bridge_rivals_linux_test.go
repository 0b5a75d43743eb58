package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

// The rivals use IPv4, whose shorter header leaves them more room. They have no encryption and no
// congestion control, and are told the shaper's rate. They are counted only until every car has the file.

// background runs a command in a namespace until the test ends.
func (b *bridge) background(space string, command ...string) {
	args, log := slices.Concat(b.inside(space), command), new(buffer)
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Start(); err != nil {
		b.t.Fatal(err)
	}
	b.t.Cleanup(func() {
		if _, _ = cmd.Process.Kill(), cmd.Wait(); b.t.Failed() {
			b.t.Logf("%s:\n%s", space, log)
		}
	})
}

// race times one program. A receiver must give the file its name, "image", only once it is whole.
func race(t *testing.T, cars int, receiver func(host int, dir string) []string, sender func(file string) []string) expense {
	b, image := newBridge(t, cars, true), randomBytes(bridgeImage)
	file := writeFile(t, "image", image)
	b.ip("-n RSU route add 224.0.0.0/4 dev wave0")
	var paths []string
	for i, car := range b.cars {
		dir := t.TempDir()
		paths = append(paths, filepath.Join(dir, "image"))
		b.ip("-n " + car + " route add 224.0.0.0/4 dev wave0")
		b.background(car, receiver(10+i, dir)...)
	}
	time.Sleep(time.Second)
	before, began := b.traffic(), time.Now()
	b.background("RSU", sender(file)...)
	for _, path := range paths {
		eventually(t, path, func() bool { _, err := os.Stat(path); return err == nil })
	}
	spent := b.expenseSince(before, ipv4Headers, len(image), time.Since(began).Seconds())
	for _, path := range paths {
		if !bytes.Equal(must(os.ReadFile(path)), image) {
			t.Errorf("%s is not the image", path)
		}
	}
	return spent
}

func TestBridgeNORM(t *testing.T) {
	norm := bridgeTool(t, "norm")
	for _, cars := range []int{3, 8} {
		// Source symbols in a block, parity that it may have, parity sent unasked, first RTT estimate in ms, and backoff factor.
		for _, settings := range []string{"64,16,0,10,4", "64,32,0,1,2", "200,55,0,1,0", "200,55,20,1,2", "400,100,0,1,2", "400,100,0,1,0"} {
			figure(t, fmt.Sprint(cars, "/", settings), func(t *testing.T) expense {
				return race(t, cars,
					func(host int, dir string) []string {
						return []string{norm, "receive", fmt.Sprint(host), dir + "/image"}
					},
					func(file string) []string {
						return append([]string{norm, "send", file}, strings.Split(settings, ",")...)
					})
			})
		}
	}
}

func TestBridgeUFTP(t *testing.T) {
	bridgeTool(t, "")
	for _, cars := range []int{3, 8} {
		var hosts []string
		for i := range cars {
			hosts = append(hosts, fmt.Sprint("10.9.0.", 10+i))
		}
		// The first, least and greatest RTT estimate in seconds.
		for _, rtt := range []string{"0.5:0.01:15", "0.01:0.01:15", "0.002:0.002:15"} {
			figure(t, fmt.Sprint(cars, "/", rtt), func(t *testing.T) expense {
				return race(t, cars,
					func(_ int, dir string) []string { return []string{"uftpd", "-d", "-t", "-I", "wave0", "-D", dir} },
					func(file string) []string {
						return []string{"uftp", "-I", "wave0", "-R", "9700", "-b", "1440", "-s", "50", "-r", rtt, "-H", strings.Join(hosts, ","), file}
					})
			})
		}
	}
}
