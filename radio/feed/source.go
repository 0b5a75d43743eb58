package feed

import (
	"bufio"
	"context"
	"errors"
	"io"
	"io/fs"
	"net"
	"os"
	"syscall"
	"time"

	"github.com/bcdir/bcdir/internal/connlimit"
)

const (
	maxWriters = 8
	// writerPoll is how often a named pipe is tried while it has no writer.
	writerPoll = 20 * time.Millisecond
)

// keepOpen serves the path, and opens it again if it is removed or replaced.
func (r *Radio) keepOpen(ctx context.Context) {
	var opened fs.FileInfo
	release := func() {}
	for {
		if now, err := os.Stat(r.path); err != nil || !os.SameFile(now, opened) {
			release()
			release, err = r.open(ctx)
			if opened = nil; err == nil {
				opened, _ = os.Stat(r.path) // if it has gone already, the next round sees that
			}
			r.mu.Lock()
			r.closed = err
			r.mu.Unlock()
		}
		select {
		case <-time.After(time.Second):
		case <-ctx.Done():
			if now, err := os.Stat(r.path); err == nil && os.SameFile(now, opened) && now.Mode().Type() == fs.ModeSocket {
				_ = os.Remove(r.path) // or else the next Open does
			}
			release()
			return
		}
	}
}

// open starts to read the pipe or the socket, until release is called.
func (r *Radio) open(ctx context.Context) (release func(), err error) {
	ctx, release = context.WithCancel(ctx)
	info, err := os.Stat(r.path)
	if err == nil && info.Mode().Type() == fs.ModeNamedPipe {
		// The pipe reads as ended whenever it has no writer, which ends that writer's last line.
		pipe, err := os.OpenFile(r.path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
		if err == nil {
			r.read(ctx, pipe, true)
		}
		return release, err
	}
	if err == nil {
		if info.Mode().Type() != fs.ModeSocket {
			return release, errors.New("the file there is neither a socket nor a named pipe; move it away")
		}
		if other, err := net.DialTimeout("unix", r.path, time.Second); err == nil {
			other.Close()
			return release, errors.New("another program listens there; make it connect instead")
		}
		_ = os.Remove(r.path) // if it stays, listening says so
	}
	socket, err := net.ListenUnix("unix", &net.UnixAddr{Net: "unix", Name: r.path})
	if err != nil {
		return release, err
	}
	socket.SetUnlinkOnClose(false) // by then the path may be something else
	listener := connlimit.Listen(socket, maxWriters)
	context.AfterFunc(ctx, func() { listener.Close() })
	r.workers.Go(func() {
		for ctx.Err() == nil {
			if conn, err := listener.Accept(); err == nil {
				r.read(ctx, conn, false)
			} else if ctx.Err() == nil {
				time.Sleep(100 * time.Millisecond) // out of descriptors, perhaps
			}
		}
	})
	return release, os.Chmod(r.path, 0o660)
}

// read consumes source until it ends, or with again until ctx does.
func (r *Radio) read(ctx context.Context, source io.ReadCloser, again bool) {
	r.workers.Go(func() {
		defer source.Close()
		defer context.AfterFunc(ctx, func() { source.Close() })()
		buffered := bufio.NewReader(source)
		for more := true; more; more = again && ctx.Err() == nil {
			if _, err := buffered.Peek(1); err == nil {
				r.consume(buffered)
			} else if again {
				time.Sleep(writerPoll)
			}
		}
	})
}
