package soak

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
	"github.com/bcdir/bcdir/agent/internal/services/control"
	"github.com/bcdir/bcdir/agent/internal/services/ota"
	"github.com/bcdir/bcdir/agent/internal/services/ota/release"
	"github.com/bcdir/bcdir/agent/internal/services/outbox"
	"github.com/bcdir/bcdir/agent/internal/syntax/pubkey"
)

// board is a machine that runs the real binary, in a network namespace and on a disk of its own.
type board struct {
	*ext4
	site *site
	unit *unit
	// program is its bcdir, and etc holds its config, keys, socket and log.
	program, etc string
	process      *exec.Cmd
	client       *client
	// These are the most that any of its runs has had. Descriptors are counted only at rest and as a run ends.
	peakResident, peakDescriptors int
}

func (s *site) build(u *unit) machine {
	b := &board{ext4: newExt4(s.t), site: s, unit: u, program: s.today, etc: must(os.MkdirTemp("/run", u.name))}
	config := fmt.Sprintf("name = %q\nlisten = ':4433'\nstate_dir = %q\ninbox = %q\n[link]\nrate = '10Mbit/s'\n[fleet]\ninterface = 'wave0'\n[ota]\ndir = %q\n",
		u.name, filepath.Join(b.dir(), stateDir), filepath.Join(b.dir(), inboxDir), filepath.Join(b.dir(), updatesDir))
	if u.old {
		b.program = s.release
	} else {
		config += fmt.Sprintf("[outbox]\ndir = %q\n", filepath.Join(b.dir(), outboxDir))
	}
	if u.depot != nil {
		config += fmt.Sprintf("[metered]\ndaily = '%dMB'\n[[peer]]\nname = %q\nkey = %q\n[[peer.path]]\naddress = '%s:4433'\ninterface = 'wwan0'\nmetered = true\n",
			int(dailyCap/1e6), u.depot.name, pubkey.Format(u.depot.public()), cellularAddress(u.depot))
	}
	check(s.t, os.WriteFile(filepath.Join(b.etc, "agent.toml"), []byte(config), 0o600))
	check(s.t, os.WriteFile(filepath.Join(b.etc, "agent.key"), pemOf(u.key()), 0o600))
	check(s.t, os.WriteFile(filepath.Join(b.etc, "agent.enrolment"), []byte(u.enrolment()), 0o600))
	if u.role == fleet.OBU && !u.passing {
		check(s.t, os.WriteFile(filepath.Join(b.etc, "release-keys"), []byte(pubkey.Format(maker.Public())), 0o600))
	}
	s.plug(u)
	return b
}

func (b *board) driveTo(rsu *unit) { b.site.move(b.unit, rsu) }

func (b *board) scrap() {
	b.unmount()
	if *verbose {
		b.site.t.Logf("%s logged:\n%s", b.unit.name, b.log())
	}
}

func (b *board) log() []byte { return must(os.ReadFile(filepath.Join(b.etc, "log"))) }

func (b *board) boot(heard func(topic string, body []byte)) node {
	log := must(os.OpenFile(filepath.Join(b.etc, "log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600))
	defer log.Close()
	b.process = exec.Command("nsenter", "--net=/run/netns/"+b.unit.name, b.program, "run", "--config", filepath.Join(b.etc, "agent.toml"))
	b.process.Env, b.process.Stderr = []string{}, log
	check(b.site.t, b.process.Start())
	socket := control.Client(filepath.Join(b.etc, "agent.sock"))
	b.client = &client{Client: socket, publisher: control.NewPublisher(socket)}
	for start := time.Now(); b.client.status().Name == ""; time.Sleep(20 * time.Millisecond) {
		if time.Since(start) > patience {
			b.site.t.Fatalf("%s did not start:\n%s", b.unit.name, b.log())
		}
	}
	if !b.unit.old {
		follower := must(socket.Follow(context.Background(), "#", true))
		b.client.following.Go(func() {
			defer follower.Close()
			for a, err := follower.Next(); err == nil; a, err = follower.Next() {
				heard(a.Topic, a.Body)
			}
		})
	}
	return b.client
}

// end fails the test if the agent had died, or did not end as the signal asks.
func (b *board) end(signal syscall.Signal) {
	b.measure()
	check(b.site.t, b.process.Process.Signal(signal))
	_ = b.process.Wait()
	b.client.publisher.Close()
	b.client.following.Wait()
	// An agent that cannot save on a full disk says so, and exits with 1.
	status := b.process.ProcessState.Sys().(syscall.WaitStatus)
	if status.Signal() != syscall.SIGKILL && status.ExitStatus() != 0 && (status.ExitStatus() != 1 || !b.full) {
		b.site.t.Errorf("%s ended with %v:\n%s", b.unit.name, b.process.ProcessState, b.log())
	}
}

func (b *board) shutDown() { b.end(syscall.SIGTERM) }

func (b *board) cutPower(*rand.Rand) {
	b.end(syscall.SIGKILL)
	b.unit.mounted.Lock()
	defer b.unit.mounted.Unlock()
	b.crash()
}

// measure brings the peaks up to date, and returns the descriptors that the agent has now.
func (b *board) measure() (descriptors int) {
	proc, kib := fmt.Sprint("/proc/", b.process.Process.Pid), 0
	_, peak, _ := strings.Cut(string(must(os.ReadFile(proc+"/status"))), "VmHWM:")
	_, _ = fmt.Sscan(peak, &kib) // an agent that has died has none, and end reports that
	descriptors = len(must(os.ReadDir(proc + "/fd")))
	b.peakResident, b.peakDescriptors = max(b.peakResident, kib<<10), max(b.peakDescriptors, descriptors)
	return descriptors
}

// client is a node behind its local API. While the agent does not answer, what it reports is empty.
type client struct {
	control.Client
	publisher *control.Publisher
	following sync.WaitGroup
}

func (c *client) post(ctx context.Context, m agent.Message, body []byte) (func() []agent.Delivery, error) {
	q := control.Request{To: m.To, Name: m.Name, Scheme: m.Scheme, Topic: m.Topic, Latest: m.Latest, Ordered: m.Ordered}
	if m.Deadline > 0 {
		q.Deadline = m.Deadline.String()
	}
	wait := func() (control.Result, error) { return c.Send(ctx, q, bytes.NewReader(body), int64(len(body)), nil) }
	var err error
	if m.Topic != "" {
		wait, err = c.publisher.Post(ctx, q, body)
	}
	return func() (all []agent.Delivery) {
		result, err := wait()
		for _, p := range result.Peers {
			all = append(all, agent.Delivery{Result: agent.Result{To: p.To}, Broadcast: p.Broadcast, Err: p.Err()})
		}
		if result.Shed {
			err = errors.Join(err, agent.ErrShed)
		}
		if all == nil {
			all = append(all, agent.Delivery{Result: agent.Result{To: result.To}, Err: err})
		}
		return all
	}, err
}

func (c *client) queue(ctx context.Context, q outbox.Request, body []byte) error {
	_, err := c.Queue(ctx, q, bytes.NewReader(body), int64(len(body)))
	return err
}

func (c *client) publish(ctx context.Context, m *release.Manifest, image []byte) error {
	_, err := c.Publish(ctx, m, bytes.NewReader(image))
	return err
}

func (c *client) withdraw(ctx context.Context, id string) error {
	_, err := c.Withdraw(ctx, id)
	return err
}

func (c *client) queued() []outbox.File {
	listing, _ := c.Queued(context.Background())
	return listing.Files
}

func (c *client) update() ota.Status {
	status, _ := c.UpdateStatus(context.Background())
	return status
}

func (c *client) status() agent.Status {
	status, _ := c.Status(context.Background())
	return status
}
