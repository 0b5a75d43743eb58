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

// No kernel lacks a feature of version 2.6 and has one of 6.1.
func FuzzRelease(f *testing.F) {
	f.Add("4.14.98-imx+g1175b59")
	f.Add("-2.99999999999999999999")
	f.Fuzz(func(t *testing.T, name string) {
		if r := Release(name); r.Lacks(Feature{Major: 2, Minor: 6}) != nil && r.Lacks(Feature{Major: 6, Minor: 1}) == nil {
			t.Error("it lacks only the older feature")
		}
	})
}
