package metrics

import (
	"io"
	"path/filepath"
	"slices"
	"strings"
)

// cgroupWait is a time for which the process's control group has been held up.
type cgroupWait struct {
	name        string
	file, label string  // where the kernel counts it
	perSecond   float64 // the count's unit
	atStart     uint64  // a group can be older than the process
}

var cgroupWaits = findCgroupWaits("/sys/fs/cgroup", readKernelFile("/proc/self/cgroup"))

// findCgroupWaits returns the waits that the kernel counts under root, for a
// process with these lines in /proc/self/cgroup.
func findCgroupWaits(root, membership string) (waits []cgroupWait) {
	add := func(name, file, label string, perSecond float64) {
		if content := readKernelFile(file); content != "" {
			waits = append(waits, cgroupWait{"process_" + name + "_seconds_total", file, label, perSecond, lastNumber(content, label)})
		}
	}
	unified := root // where version 2 is mounted
	if readKernelFile(filepath.Join(root, "cgroup.stat")) == "" {
		unified = filepath.Join(root, "unified")
	}
	for line := range strings.Lines(membership) {
		_, rest, _ := strings.Cut(strings.TrimSpace(line), ":")
		switch controllers, group, _ := strings.Cut(rest, ":"); {
		case controllers == "":
			for _, resource := range []string{"cpu", "io", "memory"} {
				file := filepath.Join(unified, group, resource+".pressure")
				add("pressure_"+resource+"_waiting", file, "some", 1e6)
				add("pressure_"+resource+"_stalled", file, "full", 1e6)
			}
			if unified == root {
				add("cgroup_cpu_throttled", filepath.Join(root, group, "cpu.stat"), "throttled_usec", 1e6)
			}
		case slices.Contains(strings.Split(controllers, ","), "cpu"):
			add("cgroup_cpu_throttled", filepath.Join(root, "cpu", group, "cpu.stat"), "throttled_time", 1e9)
		}
	}
	return waits
}

func (c cgroupWait) write(w io.Writer) {
	if content := readKernelFile(c.file); content != "" {
		writeFloat(w, c.name, float64(max(lastNumber(content, c.label), c.atStart)-c.atStart)/c.perSecond)
	}
}
