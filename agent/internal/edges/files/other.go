//go:build !unix

package files

import (
	"io/fs"
	"os"
)

// Lock does nothing on a system that cannot lock a folder.
func Lock(string) (unlock func(), err error) { return func() {}, nil }

func copyOwner(*os.File, fs.FileInfo) {}
