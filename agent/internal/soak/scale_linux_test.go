package soak

import (
	"bytes"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/ota/release"
	"github.com/bcdir/bcdir/agent/internal/services/outbox"
	"github.com/bcdir/bcdir/radio/emu"
)

var scale = flag.Bool("scale", false, "run TestTenTimesTheWorkCostsTenTimesAsMuch")

// workloads each do n units of one kind of work, and fail the test unless all of it is done.
var workloads = []struct {
	name  string
	usual int
	run   func(y *yard, n int)
}{
	{"peers", 64, func(y *yard, n int) {
		rsu, cars := y.roadside(n), make([]*station, n)
		for i := range cars {
			cars[i] = y.vehicle(fmt.Sprint("car", i), rsu, false)
			time.Sleep(6400 * time.Millisecond / time.Duration(n))
		}
		var sends sync.WaitGroup
		for i, car := range cars {
			check(y.t, rsu.queue(car.asPeer.Name, i))
			sends.Go(func() {
				if _, err := car.Send(y.t.Context(), agent.Message{To: "rsu", Name: "log", Body: bytes.NewReader(noise[:20_000])}); err != nil {
					y.t.Error(err)
				}
			})
		}
		sends.Wait()
		y.awaitEmptyOutbox("rsu")
		deliveries := must(rsu.SendAll(y.t.Context(), agent.Message{Name: "tile", Body: bytes.NewReader(noise[:20_000])}))
		for range n {
			if d := <-deliveries; !d.Delivered {
				y.t.Error(d.Err)
			}
		}
		time.Sleep(time.Minute)
	}},
	{"absent peers with queued files", 64, func(y *yard, n int) {
		rsu := y.roadside(0)
		for i := range 6 * n {
			check(y.t, rsu.queue(fmt.Sprint("car", i%n), i))
		}
		time.Sleep(10 * time.Minute)
	}},
	{"topics", 500, func(y *yard, n int) {
		rsu := y.roadside(0)
		car, follower := y.vehicle("car", rsu, false), must(rsu.Follow("#"))
		for i := 0; i < 4*n; i += 100 {
			for j := i; j < i+100; j++ {
				must(car.Post(y.t.Context(), agent.Message{To: "rsu", Topic: fmt.Sprint("can/", j%n), Ordered: true, Body: bytes.NewReader(noise[:300])}))
			}
			for range 100 {
				must(follower.Receive(y.t.Context()))
			}
		}
	}},
	{"queued files", outbox.MaxFiles / 10, func(y *yard, n int) {
		rsu := y.roadside(0)
		y.link.SetOutage(true)
		car := y.vehicle("car", rsu, true)
		for i := range n {
			check(y.t, car.queue("rsu", i))
		}
		y.link.SetOutage(false)
		if y.awaitEmptyOutbox("car"); len(must(os.ReadDir(filepath.Join(rsu.config.Inbox, "car")))) != n {
			y.t.Error("not every file has arrived once")
		}
	}},
	{"megabytes of image", 100, func(y *yard, n int) {
		rsu, dir := y.roadside(0), y.t.TempDir()
		must(release.Pack(dir, maker, release.Description{Version: 1, FileName: "root.img"}, io.LimitReader(rand.NewChaCha8([32]byte{}), int64(n)*1e6)))
		check(y.t, rsu.updates.PublishDir(y.t.Context(), dir))
		car := y.vehicle("car", rsu, true)
		y.until("the update", func() bool { return car.updates.Status().State == "staged" })
	}},
}

// The costs that are measured, for both ends and the emulated link together.
var costs = [...]string{"CPU µs", "allocations", "bytes allocated", "bytes read", "bytes written", "syncs", "bytes on the air"}

func (y *yard) spent() (all [len(costs)]float64) {
	var usage syscall.Rusage
	var memory runtime.MemStats
	var read, written float64
	check(y.t, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	runtime.ReadMemStats(&memory)
	must(fmt.Sscanf(string(must(os.ReadFile("/proc/self/io"))), "rchar: %g\nwchar: %g", &read, &written))
	return [...]float64{
		float64(usage.Utime.Nano()+usage.Stime.Nano()) / 1000, float64(memory.Mallocs), float64(memory.TotalAlloc), read, written,
		float64(y.syncs.Load()), float64(y.link.Stats(emu.Vehicle).Bytes + y.link.Stats(emu.Roadside).Bytes),
	}
}

// A cost that grew with the square of the work would be ten times as high for each unit of it. A count may
// rise by a quarter. CPU time may treble, since it depends on caches and on the machine's load.
func TestTenTimesTheWorkCostsTenTimesAsMuch(t *testing.T) {
	if !*scale {
		t.Skip("run with -scale")
	}
	for _, w := range workloads {
		t.Run(w.name, func(t *testing.T) {
			var each [2][len(costs)]float64
			for i, n := range []int{w.usual, 10 * w.usual} {
				synctest.Test(t, func(t *testing.T) {
					y := newYard(t)
					before := y.spent()
					w.run(y, n)
					for j, after := range y.spent() {
						each[i][j] = (after - before[j]) / float64(n)
					}
				})
			}
			var table strings.Builder
			for j, cost := range costs {
				fmt.Fprintf(&table, "\n%18s %12.1f %12.1f", cost, each[0][j], each[1][j])
				if each[1][j] > 1.25*each[0][j]+1 && (j > 0 || each[1][j] > 3*each[0][j]) {
					t.Errorf("%s grow faster than the work", cost)
				}
			}
			t.Logf("for each of %d, and of %d:%s", w.usual, 10*w.usual, &table)
		})
	}
}
