//go:build !linux && !darwin

package ota

import "io/fs"

// freeSpace is unknown here, so a full disk shows only when a write fails.
func freeSpace(string) (bytes int64, known bool) { return 0, false }

func allocated(info fs.FileInfo) int64 { return info.Size() }
