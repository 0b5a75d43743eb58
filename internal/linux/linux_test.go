package linux

import "testing"

func TestOnlyAnOlderKernelIsBlamed(t *testing.T) {
	for release, old := range map[Release]bool{
		"3.10.17-vendor+": true, "4.19.94": true, "5.4.0": true, "5.9": true,
		"5.10.0-35-armmp": false, "5.10-rc1": false, "5.15.1": false, "6.1.0": false, "10.0": false, "": false, "unknown": false,
	} {
		if err := release.Lacks(Feature{"GPIO", 5, 10}); (err != nil) != old {
			t.Errorf("%q: %v", release, err)
		}
	}
}
