package ota

import (
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/bcdir/bcdir/agent/internal/services/ota/release"
)

func TestAnImageThatTheInstallerTookIsKeptIfWholeAndElseFetchedAgain(t *testing.T) {
	for _, damaged := range []bool{false, true} {
		u := pack(t, release.Signer{Key: key(1)}, 7, content(1000, 1))
		im := resumeImage(u.dir, u.Manifest, progress{ID: u.ID, Done: []byte{1}, Staged: true})
		if damaged {
			flipByte(t, im.path(), 5)
		}
		check(t, os.Chmod(im.path(), 0o444))
		check(t, os.Chmod(u.dir, 0o777))
		check(t, os.Chmod(filepath.Dir(u.dir), 0o755))
		ended := make(chan error)
		go func() {
			runtime.LockOSThread()   // the thread ends with this goroutine
			_ = unix.Setfsuid(65534) // only root can, and only root needs to
			err := im.audit(t.Context())
			if err == nil && damaged {
				_, _, err = im.write(0, 0, content(1000, 1))
			}
			ended <- err
		}()
		if err := <-ended; err != nil || im.held != im.Size || im.staged == damaged {
			t.Errorf("damaged %t: holds %d bytes, staged %t: %v", damaged, im.held, im.staged, err)
		}
	}
}
