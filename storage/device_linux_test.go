package storage

import (
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestAFileSystemWithNoInodesLeftHasNoRoom(t *testing.T) {
	if err := checkRoom("d", &unix.Statfs_t{Files: 8}); err == nil || !strings.Contains(err.Error(), "inodes") {
		t.Errorf("with none left: %v", err)
	}
	for _, stat := range []unix.Statfs_t{{Files: 8, Ffree: 3}, {}} {
		if err := checkRoom("d", &stat); err != nil {
			t.Errorf("with %d of %d left: %v", stat.Ffree, stat.Files, err)
		}
	}
}
