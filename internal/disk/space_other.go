//go:build !linux && !darwin

package disk

import "os"

// FreeSpace is unknown here, so a full disk shows only when a write fails.
func FreeSpace(*os.File) (free uint64, known bool) { return 0, false }
