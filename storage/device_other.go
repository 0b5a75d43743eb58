//go:build !linux

package storage

import "fmt"

func openMTD(path string, _ bool) (flash, geometry, error) {
	return nil, geometry{}, fmt.Errorf("%s: raw flash needs Linux", path)
}

func checkWritable(string) error { return nil }
