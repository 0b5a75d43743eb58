//go:build !unix

package storage

import (
	"io/fs"
	"os"
)

func copyOwner(*os.File, fs.FileInfo) {}
