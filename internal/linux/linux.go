// Package linux explains a fault that comes from the age of the running kernel.
package linux

import (
	"fmt"
	"os"
	"strings"
)

// Release is a kernel's name for itself, such as "6.1.0-31-armmp". It is empty on other systems.
type Release string

// Running returns the release of the kernel that this process runs on.
func Running() Release {
	name, _ := os.ReadFile("/proc/sys/kernel/osrelease")
	return Release(strings.TrimSpace(string(name)))
}

// Feature is something that came with a known version of Linux.
type Feature struct {
	Name         string
	Major, Minor int
}

// Lacks returns an error if r is older than f. Vendors add features to old kernels,
// so it is only for explaining a failure, and never a reason not to try.
func (r Release) Lacks(f Feature) error {
	var major, minor int
	if _, err := fmt.Sscanf(string(r), "%d.%d", &major, &minor); err != nil || major > f.Major || major == f.Major && minor >= f.Minor {
		return nil
	}
	return fmt.Errorf("%s came with Linux %d.%d, and this kernel is %s", f.Name, f.Major, f.Minor, r)
}
