//go:build !linux

package link

// markBackground marks nothing: boards run Linux.
func markBackground(oob []byte, _ bool) []byte { return oob }
