package control

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/user"
	"path/filepath"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/bcdir/bcdir/agent/internal/edges/files"
)

// maxAddress is the longest socket path that both Linux and the BSDs take.
const maxAddress = 103

// Listen opens the socket at path for its owner and for group, which is a name,
// a number, or empty for the process's own. It replaces a socket that a dead
// agent left, and nothing else. A socket that is removed, or hidden by a mount, is
// made again. Closing the listener removes the socket.
func Listen(path, group string) (*Listener, error) {
	gid, err := LookupGroup(group)
	if err != nil {
		return nil, err
	}
	l := &Listener{path: path, gid: gid}
	if l.socket, err = claim(path, gid); err != nil {
		return nil, err
	}
	l.info, _ = os.Lstat(path) // if it has gone already, Accept sees that
	return l, nil
}

// claim binds path, unless something other than a dead agent's socket is there.
func claim(path string, gid int) (*net.UnixListener, error) {
	unlock, err := files.Lock(filepath.Dir(path))
	if err != nil {
		return nil, fmt.Errorf("socket %s: %w", path, err)
	}
	defer unlock()
	if info, err := os.Lstat(path); err == nil && info.Mode().Type() != fs.ModeSocket {
		return nil, fmt.Errorf("%s is not a socket; move it, or set socket to another path", path)
	}
	conn, err := dial(context.Background(), path)
	if err == nil {
		conn.Close()
		return nil, fmt.Errorf("an agent is already running on %s", path)
	}
	if !errors.Is(err, ErrNotRunning) {
		return nil, err
	}
	l, err := bind(path, gid)
	if err != nil {
		return nil, fmt.Errorf("socket %s: %w", path, err)
	}
	return l, nil
}

// LookupGroup returns a group's number, or -1 for an empty name.
func LookupGroup(name string) (int, error) {
	if name == "" {
		return -1, nil
	}
	if gid, err := strconv.ParseUint(name, 10, 31); err == nil {
		return int(gid), nil
	}
	group, err := user.LookupGroup(name)
	if err != nil {
		return 0, fmt.Errorf("socket_group: this system has no group %q; create it, or give a number", name)
	}
	return strconv.Atoi(group.Gid)
}

// bind makes the socket in a private folder, and moves it into place only once
// its mode and group are right.
func bind(path string, gid int) (*net.UnixListener, error) {
	private, err := os.MkdirTemp(filepath.Dir(path), ".")
	if err != nil {
		return nil, files.Cause(err)
	}
	defer os.RemoveAll(private)
	hidden := filepath.Join(private, "s")
	address, release, err := shorten(hidden)
	if err != nil {
		return nil, err
	}
	defer release()
	l, err := net.ListenUnix("unix", &net.UnixAddr{Net: "unix", Name: address})
	if err != nil {
		return nil, files.Cause(err)
	}
	l.SetUnlinkOnClose(false)
	if err = os.Chmod(hidden, 0o660); err == nil && gid >= 0 {
		if err = os.Chown(hidden, -1, gid); err != nil {
			err = fmt.Errorf("cannot give the socket to group %d (%w); add the agent's user to that group", gid, files.Cause(err))
		}
	}
	if err == nil {
		err = os.Rename(hidden, path)
	}
	if err != nil {
		l.Close()
		return nil, err
	}
	return l, nil
}

// checkEvery is how often a listener that has no clients looks whether its path still leads to it.
const checkEvery = time.Second

// Listener is the API's socket.
type Listener struct {
	path string
	gid  int
	lost atomic.Pointer[error] // outside mu, which is held while the disk is used

	mu     sync.Mutex
	socket *net.UnixListener
	info   fs.FileInfo
	closed bool
}

// Accept implements net.Listener.
func (l *Listener) Accept() (net.Conn, error) {
	for {
		socket := l.current()
		_ = socket.SetDeadline(time.Now().Add(checkEvery)) // if it is closed, accepting says so
		if conn, err := socket.Accept(); !errors.Is(err, os.ErrDeadlineExceeded) {
			return conn, err
		}
		l.restore()
	}
}

func (l *Listener) current() *net.UnixListener {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.socket
}

// restore binds the path again if it has been lost. If it cannot, the next round tries.
func (l *Listener) restore() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed || l.holdsPath() {
		l.lost.Store(nil)
		return
	}
	socket, err := claim(l.path, l.gid)
	if err != nil {
		l.lost.Store(&err)
		return
	}
	l.lost.Store(nil)
	l.socket.Close()
	l.socket = socket
	l.info, _ = os.Lstat(l.path)
}

// Fault says why a socket that was lost cannot be made again, or is nil. Only the
// log, the fault LED and the metrics' own port can show it.
func (l *Listener) Fault() error {
	if err := l.lost.Load(); err != nil {
		return fmt.Errorf("the local API cannot be reached: %w", *err)
	}
	return nil
}

func (l *Listener) holdsPath() bool {
	info, err := os.Lstat(l.path)
	return err == nil && os.SameFile(info, l.info)
}

// Addr implements net.Listener.
func (l *Listener) Addr() net.Addr { return l.current().Addr() }

// Close removes the socket while it still answers, so no new agent can have taken its path.
func (l *Listener) Close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.closed && l.holdsPath() {
		_ = os.Remove(l.path) // or else the next Listen does
	}
	l.closed = true
	return l.socket.Close()
}

func dial(ctx context.Context, path string) (net.Conn, error) {
	address, release, err := shorten(path)
	if err == nil {
		defer release()
		var conn net.Conn
		if conn, err = new(net.Dialer).DialContext(ctx, "unix", address); err == nil {
			return conn, nil
		}
	}
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		return nil, fmt.Errorf("%w on %s; start it with bcdir run", ErrNotRunning, path)
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("socket %s: permission denied; run as the agent's user, or join its socket_group", path)
	}
	return nil, fmt.Errorf("socket %s: %w", path, files.Cause(err))
}

// shorten returns a name for path that fits a socket address, valid until
// release. On Linux a descriptor can stand for a folder of any depth.
func shorten(path string) (address string, release func(), err error) {
	if len(path) <= maxAddress {
		return path, func() {}, nil
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return "", nil, err
	}
	alias := fmt.Sprintf("/proc/self/fd/%d", dir.Fd())
	address = filepath.Join(alias, filepath.Base(path))
	if _, err := os.Stat(alias); runtime.GOOS != "linux" || err != nil || len(address) > maxAddress {
		dir.Close()
		return "", nil, errors.New("the path is too long for a socket; set socket to one under 90 bytes")
	}
	return address, func() { dir.Close() }, nil
}
