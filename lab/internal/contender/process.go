package contender

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/bcdir/bcdir/radio/emu"
)

// startTime is how long a program has to get ready, and again to stop.
const startTime = 5 * time.Second

// program is a contender whose two ends are processes on loopback sockets.
type program interface {
	start(p *processPair, deliver func(object []byte)) (carry, error)
}

type carry func(ctx context.Context, object []byte, m Message) (Result, error)

// InProcesses returns c as two processes that run in real time. An agent's scheme
// runs the bcdir program at path. It fails if a program cannot be found.
func (c Contender) InProcesses(path string) (Contender, error) {
	needs := []string{path}
	if s, _ := c.transport.(shipping); c.IsAgent() && (len(s.changes) > 0 || s.authors) {
		return c, fmt.Errorf("%s runs only in virtual time, since the program has no setting for its changes or its controller", c.Name)
	} else if c.IsAgent() {
		c.program = agentProgram{path: path, scheme: c.Name}
	} else if needs = c.family.programs; c.program == nil {
		return c, fmt.Errorf("%s runs only in virtual time", c.Name)
	}
	for _, name := range needs {
		if _, err := exec.LookPath(name); err != nil {
			return c, fmt.Errorf("%s needs the program %s: %w", c.Name, name, errors.Unwrap(err))
		}
	}
	return c, nil
}

// RealTime reports whether c runs as processes. Such a contender has Start in place of Listen and Dial.
func (c Contender) RealTime() bool { return c.program != nil }

// Air is the links between two processes. Rivals use the first alone.
type Air struct {
	Links   []*emu.Link
	Metered bool // those after the first are
}

// Start runs both ends, joined by a relay through each link. Closing the Sender ends
// both. It calls arrived as Listen does.
func (c Contender) Start(air Air, arrived func(Arrival)) (*Sender, error) {
	dir, err := os.MkdirTemp(scratchFolder(), "lab-pair")
	if err != nil {
		return nil, err
	}
	p := &processPair{air: air, dir: dir}
	p.ctx, p.stop = context.WithCancelCause(context.Background())
	if p.send, err = c.program.start(p, func(object []byte) { arrived(verify(object)) }); err != nil {
		return nil, cmp.Or(p.Close(), err) // a process that has ended says more than what followed
	}
	return &Sender{carrier: p, maxSize: MaxBulk}, nil
}

// scratchFolder is in memory where that is possible, so that the time to store an object is not measured.
func scratchFolder() string {
	if info, err := os.Stat("/dev/shm"); os.Getenv("TMPDIR") == "" && err == nil && info.IsDir() {
		return "/dev/shm"
	}
	return ""
}

// processPair owns the folder, the processes and the goroutines of one pair.
type processPair struct {
	air     Air
	dir     string
	send    carry
	ctx     context.Context // ends at Close, or with the failure of a process
	stop    context.CancelCauseFunc
	workers sync.WaitGroup
}

func (p *processPair) carry(ctx context.Context, object []byte, m Message) (Result, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(p.ctx, cancel)()
	result, err := p.send(ctx, object, m)
	if ctx.Err() != nil {
		return result, p.failure()
	}
	return result, err
}

func (p *processPair) failure() error {
	if cause := context.Cause(p.ctx); !errors.Is(cause, context.Canceled) {
		return cause
	}
	return nil
}

func (p *processPair) Close() error {
	p.stop(nil)
	p.workers.Wait()
	return errors.Join(p.failure(), os.RemoveAll(p.dir))
}

// command leaves out the user's own settings for bcdir, which could name a real radio or peer.
func (p *processPair) command(name string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(p.ctx, name, args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "BCDIR_") })
	cmd.Cancel, cmd.WaitDelay = func() error { return cmd.Process.Signal(os.Interrupt) }, startTime
	cmd.SysProcAttr = childAttributes()
	return cmd
}

// launch starts a process that must run until Close.
func (p *processPair) launch(cmd *exec.Cmd) error {
	var said lastWords
	cmd.Stdout, cmd.Stderr = &said, &said
	if err := cmd.Start(); err != nil {
		return err
	}
	p.workers.Go(func() {
		_ = cmd.Wait() // any end before Close is a failure, and none after it is
		p.stop(fmt.Errorf("%s ended early (%v): %s", filepath.Base(cmd.Path), cmd.ProcessState, bytes.TrimSpace(said)))
	})
	return nil
}

// relayTo returns the address that reaches target through one of the links, until that closes.
func (p *processPair) relayTo(target string, link int) (string, error) {
	relay, err := p.air.Links[link].Relay("127.0.0.1:0", target)
	if err != nil {
		return "", err
	}
	return relay.Addr().String(), nil
}

// lastWords keeps the end of what a process prints.
type lastWords []byte

func (l *lastWords) Write(p []byte) (int, error) {
	const most = 500
	*l = append(*l, p...)
	*l = slices.Delete(*l, 0, max(len(*l)-most, 0))
	return len(p), nil
}

// freeAddress finds a UDP port on loopback, for a program that cannot report the one it picks.
func freeAddress() (string, error) {
	socket, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return socket.LocalAddr().String(), socket.Close()
}
