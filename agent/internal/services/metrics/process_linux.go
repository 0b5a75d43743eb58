package metrics

import (
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"time"
)

// ticksPerSecond is USER_HZ, the unit of times in /proc.
const ticksPerSecond = 100

var started = time.Now()

// writeProcess writes the usual go_ and process_ metrics. Their names and meanings are
// those of VictoriaMetrics/metrics, which would add 250 KB to a board's binary.
func writeProcess(w io.Writer) {
	writeRuntime(w)
	writeCount(w, "process_start_time_seconds", uint64(started.Unix()))
	writeStat(w, readKernelFile("/proc/self/stat"))

	status, transfers := readKernelFile("/proc/self/status"), readKernelFile("/proc/self/io")
	for _, m := range [][2]string{
		{"virtual_memory_peak", "VmPeak:"}, {"resident_memory_peak", "VmHWM:"},
		{"resident_memory_anon", "RssAnon:"}, {"resident_memory_file", "RssFile:"}, {"resident_memory_shared", "RssShmem:"},
	} {
		writeCount(w, "process_"+m[0]+"_bytes", 1024*lastNumber(status, m[1]))
	}
	for _, m := range [][2]string{
		{"read_bytes", "rchar:"}, {"written_bytes", "wchar:"}, {"read_syscalls", "syscr:"}, {"write_syscalls", "syscw:"},
		{"storage_read_bytes", "read_bytes:"}, {"storage_written_bytes", "write_bytes:"},
	} {
		writeCount(w, "process_io_"+m[0]+"_total", lastNumber(transfers, m[1]))
	}
	for _, wait := range cgroupWaits {
		wait.write(w)
	}
}

// writeStat writes what /proc/self/stat tells.
func writeStat(w io.Writer, stat string) {
	// The fields are numbered as in proc(5). The second is the program's name, which may hold anything.
	const first, minorFaults, majorFaults, userTime, systemTime, threads, virtualBytes, residentPages = 3, 10, 12, 14, 15, 20, 23, 24
	fields := strings.Fields(stat[strings.LastIndexByte(stat, ')')+1:])
	if len(fields) <= residentPages-first {
		return
	}
	field := func(number int) uint64 {
		value, _ := strconv.ParseUint(fields[number-first], 10, 64) // the kernel writes these as numbers
		return value
	}
	writeFloat(w, "process_cpu_seconds_system_total", float64(field(systemTime))/ticksPerSecond)
	writeFloat(w, "process_cpu_seconds_total", float64(field(systemTime)+field(userTime))/ticksPerSecond)
	writeFloat(w, "process_cpu_seconds_user_total", float64(field(userTime))/ticksPerSecond)
	writeCount(w, "process_major_pagefaults_total", field(majorFaults))
	writeCount(w, "process_minor_pagefaults_total", field(minorFaults))
	writeCount(w, "process_num_threads", field(threads))
	writeCount(w, "process_resident_memory_bytes", field(residentPages)*uint64(os.Getpagesize()))
	writeCount(w, "process_virtual_memory_bytes", field(virtualBytes))
}

// readKernelFile returns nothing if this kernel lacks the file.
func readKernelFile(path string) string {
	content, err := os.ReadFile(path)
	if err != nil {
		return ""
	}
	return string(content)
}

// lastNumber returns the whole number that ends the line with this label, as in
// "VmHWM: 12 kB" or "some avg10=0.00 total=12". It is zero if there is none.
func lastNumber(content, label string) uint64 {
	for line := range strings.Lines(content) {
		if words := strings.Fields(strings.TrimSuffix(line, "kB\n")); len(words) > 1 && words[0] == label {
			value, _ := strconv.ParseUint(strings.TrimPrefix(words[len(words)-1], "total="), 10, 64)
			return value
		}
	}
	return 0
}

func writeCount(w io.Writer, name string, value uint64) { fmt.Fprintf(w, "%s %d\n", name, value) }
