//go:build !unix

package storage

import (
	"io/fs"
	"os"
)

func copyOwner(*os.File, fs.FileInfo) {}

// syncDir does nothing, because Windows refuses to sync a directory.
func (osFiles) syncDir(string) error { return nil }
