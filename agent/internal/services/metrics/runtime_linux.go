package metrics

import (
	"fmt"
	"io"
	"math"
	"runtime"
	"runtime/metrics"
	"slices"
)

// maxBuckets is how many of the runtime's buckets a histogram keeps, besides +Inf.
const maxBuckets = 30

// writeRuntime writes the go_ metrics.
func writeRuntime(w io.Writer) {
	for _, m := range [][2]string{
		{"go_sched_latencies_seconds", "/sched/latencies:seconds"},
		{"go_mutex_wait_seconds_total", "/sync/mutex/wait/total:seconds"},
		{"go_gc_mark_assist_cpu_seconds_total", "/cpu/classes/gc/mark/assist:cpu-seconds"},
		{"go_gc_cpu_seconds_total", "/cpu/classes/gc/total:cpu-seconds"},
		{"go_gc_pauses_seconds", "/gc/pauses:seconds"},
		{"go_scavenge_cpu_seconds_total", "/cpu/classes/scavenge/total:cpu-seconds"},
		{"go_memlimit_bytes", "/gc/gomemlimit:bytes"},
	} {
		sample := []metrics.Sample{{Name: m[1]}}
		metrics.Read(sample)
		switch value := sample[0].Value; value.Kind() {
		case metrics.KindUint64:
			writeCount(w, m[0], value.Uint64())
		case metrics.KindFloat64:
			writeFloat(w, m[0], value.Float64())
		case metrics.KindFloat64Histogram:
			writeHistogram(w, m[0], value.Float64Histogram())
		case metrics.KindBad: // this version of Go lacks it
		}
	}
	writeMemory(w)
	threads, _ := runtime.ThreadCreateProfile(nil)
	writeCount(w, "go_cgo_calls_count", uint64(runtime.NumCgoCall()))
	writeCount(w, "go_cpu_count", uint64(runtime.NumCPU()))
	writeCount(w, "go_gomaxprocs", uint64(runtime.GOMAXPROCS(0)))
	writeCount(w, "go_goroutines", uint64(runtime.NumGoroutine()))
	writeCount(w, "go_threads", uint64(threads))
	fmt.Fprintf(w, "go_info{version=%q} 1\n", runtime.Version())
	root := runtime.GOROOT() //nolint:staticcheck // it is only a label
	fmt.Fprintf(w, "go_info_ext{compiler=%q, GOARCH=%q, GOOS=%q, GOROOT=%q} 1\n", runtime.Compiler, runtime.GOARCH, runtime.GOOS, root)
}

// writeHistogram writes evenly spaced ones of the runtime's buckets, up to a second.
func writeHistogram(w io.Writer, name string, h *metrics.Float64Histogram) {
	bounds, _ := slices.BinarySearch(h.Buckets, math.Nextafter(1, 2))
	total, due := uint64(0), 0.0
	for i, count := range h.Counts {
		if total += count; i+1 < bounds && float64(i) >= due {
			fmt.Fprintf(w, "%s_bucket{le=\"%g\"} %d\n", name, h.Buckets[i+1], total)
			due += float64(bounds) / maxBuckets
		}
	}
	writeCount(w, name+`_bucket{le="+Inf"}`, total)
}

func writeMemory(w io.Writer) {
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	for _, s := range []struct {
		name  string
		value uint64
	}{
		{"alloc_bytes", m.Alloc}, {"alloc_bytes_total", m.TotalAlloc}, {"sys_bytes", m.Sys}, {"next_gc_bytes", m.NextGC},
		{"mallocs_total", m.Mallocs}, {"frees_total", m.Frees}, {"lookups_total", m.Lookups},
		{"heap_alloc_bytes", m.HeapAlloc}, {"heap_idle_bytes", m.HeapIdle}, {"heap_inuse_bytes", m.HeapInuse},
		{"heap_objects", m.HeapObjects}, {"heap_released_bytes", m.HeapReleased}, {"heap_sys_bytes", m.HeapSys},
		{"mcache_inuse_bytes", m.MCacheInuse}, {"mcache_sys_bytes", m.MCacheSys},
		{"mspan_inuse_bytes", m.MSpanInuse}, {"mspan_sys_bytes", m.MSpanSys},
		{"stack_inuse_bytes", m.StackInuse}, {"stack_sys_bytes", m.StackSys},
		{"buck_hash_sys_bytes", m.BuckHashSys}, {"gc_sys_bytes", m.GCSys}, {"other_sys_bytes", m.OtherSys},
	} {
		writeCount(w, "go_memstats_"+s.name, s.value)
	}
	writeFloat(w, "go_memstats_gc_cpu_fraction", m.GCCPUFraction)
	writeFloat(w, "go_memstats_last_gc_time_seconds", float64(m.LastGC)/1e9)

	slices.Sort(m.PauseNs[:])
	for _, quantile := range []float64{0, 0.25, 0.5, 0.75, 1} {
		pause := m.PauseNs[int(math.Round(quantile*float64(len(m.PauseNs)-1)))]
		fmt.Fprintf(w, "go_gc_duration_seconds{quantile=\"%g\"} %g\n", quantile, float64(pause)/1e9)
	}
	writeFloat(w, "go_gc_duration_seconds_sum", float64(m.PauseTotalNs)/1e9)
	writeCount(w, "go_gc_duration_seconds_count", uint64(m.NumGC))
	writeCount(w, "go_gc_forced_count", uint64(m.NumForcedGC))
}
