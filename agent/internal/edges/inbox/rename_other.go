//go:build !linux

package inbox

import (
	"io/fs"
	"os"
)

// renameToFree relies on the inbox's lock, which keeps other objects off the name.
func renameToFree(root *os.Root, from, to string) error { return root.Rename(from, to) }

func hasOtherName(fs.FileInfo) bool { return false }
