package metrics

import (
	"strconv"
	"strings"
	"testing"
)

// Whatever the kernel's files hold, each line of the metrics is a name and a number.
func FuzzKernelFiles(f *testing.F) {
	f.Add("7 (a) b) S" + strings.Repeat(" 1", 30))
	f.Add("VmHWM:\t12 kB\n0::/a\n3:cpu,cpuacct:/\n")
	root := f.TempDir()
	f.Fuzz(func(t *testing.T, content string) {
		var out strings.Builder
		writeStat(&out, content)
		writeCount(&out, "peak", lastNumber(content, "VmHWM:"))
		for _, wait := range findCgroupWaits(root, strings.ReplaceAll(content, "..", "")) {
			wait.write(&out)
		}
		for line := range strings.Lines(out.String()) {
			_, value, _ := strings.Cut(strings.TrimSpace(line), " ")
			if _, err := strconv.ParseFloat(value, 64); err != nil {
				t.Errorf("it wrote %q", line)
			}
		}
	})
}
