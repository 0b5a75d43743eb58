//go:build unix

package agent_test

import (
	"flag"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
)

func cpuTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // it fails only for another argument
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// onLoopback returns a vehicle and a roadside unit on real sockets.
func onLoopback(b *testing.B, inbox string) (obu, rsu *agent.Agent) {
	rsu = start(b, agent.Config{Key: key(2), Listen: "127.0.0.1:0", Inbox: inbox, Peers: []agent.Peer{{Name: "obu", Key: public(1)}}})
	obu = start(b, agent.Config{Key: key(1), Listen: "127.0.0.1:0", Peers: []agent.Peer{{Name: "rsu", Key: public(2), Address: rsu.Status().Listen}}})
	return obu, rsu
}

// sendTiles sends 100 KB objects one after another, and returns the processor time that each took.
func sendTiles(obu *agent.Agent, b *testing.B, scheme string, count int) time.Duration {
	m := message("rsu", content(100_000, 1))
	m.Scheme, m.Deadline = scheme, 2*time.Second
	began := cpuTime()
	for range count {
		must(obu.Send(b.Context(), m))
	}
	return (cpuTime() - began) / time.Duration(count)
}

// BenchmarkCPU is the processor time for 100 KB at both ends, against stream/reno's.
// The two take turns, so that whatever else the machine does weighs on both. On the
// emulated links, which run in real time, both figures include the emulator's work.
func BenchmarkCPU(b *testing.B) {
	for _, link := range []string{"clean", "near", "loopback"} {
		b.Run(link, func(b *testing.B) {
			schemes, batch := []string{"bcdir", "stream/reno"}, 4
			var senders [2]*agent.Agent
			for i, scheme := range schemes {
				var rsu *agent.Agent
				if link == "loopback" {
					senders[i], rsu = onLoopback(b, "")
					batch = 200
				} else {
					p := newPair(b, named(link, 1))
					senders[i], rsu = p.obu, p.rsu
				}
				go discard(rsu)
				sendTiles(senders[i], b, scheme, 2*batch)
			}
			var used, took [2]time.Duration
			for b.Loop() {
				for i, scheme := range schemes {
					began := time.Now()
					used[i] += sendTiles(senders[i], b, scheme, batch)
					took[i] += time.Since(began)
				}
			}
			for i, name := range []string{"bcdir", "reno"} {
				b.ReportMetric(float64(used[i].Microseconds())/float64(b.N), name+"-cpu-us")
				b.ReportMetric(0.8*float64(b.N*batch)/took[i].Seconds(), name+"-Mbit/s")
			}
			b.ReportMetric(float64(used[0])/float64(used[1]), "cpu-ratio")
			b.ReportMetric(0, "ns/op")
		})
	}
}

var counted = flag.Int("counted", 2, "objects for TestCountedObjectsArrive")

// TestCountedObjectsArrive is the work that count-instructions.sh measures.
func TestCountedObjectsArrive(t *testing.T) {
	for _, link := range []string{"clean", "near"} {
		for name, scheme := range map[string]string{"bcdir": "bcdir", "reno": "stream/reno"} {
			t.Run(link+"/"+name, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					if got := newPair(t, named(link, 1)).series(scheme, 2*time.Second, 500*ms, 0, *counted); len(got.delays) != *counted {
						t.Errorf("%d arrived", len(got.delays))
					}
				})
			})
		}
	}
}

// allocated returns the bytes and the allocations so far whose first caller outside the standard library is ours.
func allocated() (bytes, count int64) {
	runtime.GC()
	runtime.GC() // the profile lags by up to two collections
	n, _ := runtime.MemProfile(nil, true)
	records := make([]runtime.MemProfileRecord, n+1000)
	n, _ = runtime.MemProfile(records, true)
	for _, r := range records[:n] {
		frames := runtime.CallersFrames(r.Stack())
		for more := true; more; {
			var frame runtime.Frame
			if frame, more = frames.Next(); strings.HasPrefix(frame.Function, "github.com/") || strings.HasPrefix(frame.Function, "golang.org/") {
				if strings.Contains(frame.Function, "/bcdir/") && !strings.Contains(frame.Function, "_test.") && !strings.Contains(frame.Function, "/emu.") {
					bytes, count = bytes+r.AllocBytes, count+r.AllocObjects
				}
				break
			}
		}
	}
	return bytes, count
}

// BenchmarkAllocation is what both ends allocate for an object outside quic-go, once
// warm. Objects go to an inbox: without one, Receive gives its caller a buffer to keep.
func BenchmarkAllocation(b *testing.B) {
	defer func(rate int) { runtime.MemProfileRate = rate }(runtime.MemProfileRate)
	runtime.MemProfileRate = 1
	for name, size := range map[string]int{"100KB": 100_000, "1MB": 1_000_000} {
		b.Run(name, func(b *testing.B) {
			obu, rsu := onLoopback(b, b.TempDir())
			go discard(rsu)
			m := message("rsu", content(size, 1))
			m.Deadline = time.Minute
			for range 20 {
				must(obu.Send(b.Context(), m))
			}
			bytes, count := allocated()
			for b.Loop() {
				must(obu.Send(b.Context(), m))
			}
			moreBytes, moreCount := allocated()
			b.ReportMetric(float64(moreBytes-bytes)/float64(b.N), "own-B/op")
			b.ReportMetric(float64(moreCount-count)/float64(b.N), "own-allocs/op")
		})
	}
}
