package control

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"
)

func TestSocketIsPrivateAndHasOneOwner(t *testing.T) {
	for _, folder := range []string{"run", strings.Repeat("deep", 50)} {
		if len(folder) > maxAddress && runtime.GOOS != "linux" {
			continue
		}
		path := filepath.Join(t.TempDir(), folder, "agent.sock")
		if err := os.Mkdir(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		dead, err := Listen(path, "")
		if err != nil {
			t.Fatal(err)
		}
		if _, err := Listen(path, ""); err == nil || !strings.Contains(err.Error(), "already running") {
			t.Errorf("beside a live agent: %v", err)
		}
		dead.socket.Close() // as when the process is killed
		if _, err := Client(path).Status(t.Context()); !errors.Is(err, ErrNotRunning) {
			t.Errorf("a stale socket gives %v", err)
		}
		var l net.Listener
		if l, err = Listen(path, fmt.Sprint(os.Getgid())); err != nil {
			t.Fatal(err)
		}
		if info, err := os.Stat(path); err != nil || info.Mode() != fs.ModeSocket|0o660 {
			t.Errorf("the socket is %v, %v", info, err)
		}
		l.Close()
		if left, _ := os.ReadDir(filepath.Dir(path)); len(left) > 0 {
			t.Errorf("left behind: %v", left)
		}
	}
}

func TestListenRefusesClearly(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "notes"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	for want, c := range map[string]struct{ name, group string }{
		"not a socket": {"notes", ""}, "too long": {strings.Repeat("x", 120), ""}, "no group": {"s", "no-such-group"},
	} {
		if _, err := Listen(filepath.Join(dir, c.name), c.group); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestASocketThatIsRemovedComesBack(t *testing.T) {
	t.Parallel()
	_, _, client := serve(t)
	if err := os.Remove(string(client)); err != nil {
		t.Fatal(err)
	}
	for start := time.Now(); ; time.Sleep(10 * time.Millisecond) {
		if _, err := client.Status(t.Context()); err == nil {
			return
		} else if time.Since(start) > time.Minute {
			t.Fatal(err)
		}
	}
}

func TestASocketThatCannotComeBackIsAFault(t *testing.T) {
	path := filepath.Join(t.TempDir(), "agent.sock")
	l, err := Listen(path, "")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	if err := errors.Join(os.Remove(path), os.Mkdir(path, 0o700)); err != nil {
		t.Fatal(err)
	}
	if l.restore(); l.Fault() == nil || !strings.Contains(l.Fault().Error(), "not a socket") {
		t.Errorf("with a folder in its place, the fault is %v", l.Fault())
	}
	if err := os.Remove(path); err != nil {
		t.Fatal(err)
	}
	if l.restore(); l.Fault() != nil || !l.holdsPath() {
		t.Errorf("with its place free, the fault is %v", l.Fault())
	}
}
