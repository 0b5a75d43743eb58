package soak

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/ota/release"
	"github.com/bcdir/bcdir/agent/internal/services/outbox"
)

const (
	// sendPatience is how long a program waits for an object that has no deadline.
	sendPatience = 20 * time.Second
	// overrun is how long after its deadline a send may still be without an answer.
	overrun = 5 * time.Second
	// burstSize objects of 100 KB are about twice what the radio carries by the last of their deadlines.
	burstSize = 24
)

// vehicleTraffic starts the programs of a vehicle, which run until busy ends.
func (d *drive) vehicleTraffic(busy context.Context, v *unit) {
	d.every(busy, 2*time.Second, func(r *rand.Rand) {
		d.send(v, upload, 8+r.IntN(100_000), agent.Message{To: agent.CurrentRSU, Deadline: time.Second})
	})
	d.every(busy, 40*time.Second, func(r *rand.Rand) {
		d.send(v, bulk, 1<<20+r.IntN(100_000), agent.Message{To: agent.CurrentRSU, Scheme: pick(r, []string{"bcdir", "paper", "stream"})})
	})
	d.every(busy, 30*time.Second, func(r *rand.Rand) {
		for range burstSize {
			d.send(v, burst, 100_000, agent.Message{To: agent.CurrentRSU, Deadline: between(r, 300*time.Millisecond, 1200*time.Millisecond)})
		}
		// This one must get through once the others have been shed, even on a machine that is slow.
		d.send(v, burst, 100_000, agent.Message{To: agent.CurrentRSU, Deadline: 8 * time.Second})
	})
	if v.old {
		return
	}
	d.every(busy, 4*time.Second, func(r *rand.Rand) { d.queue(v, forNamed, pick(r, d.rsus).name, r) })
	d.every(busy, 6*time.Second, func(r *rand.Rand) { d.queue(v, forAnyRSU, agent.CurrentRSU, r) })
	to := agent.CurrentRSU
	if v.depot != nil {
		to = v.depot.name
	}
	d.every(busy, 200*time.Millisecond, func(*rand.Rand) {
		d.send(v, reading, 300, agent.Message{To: to, Topic: v.name + "/speed", Ordered: true, Deadline: 2 * time.Second})
	})
	d.every(busy, 300*time.Millisecond, func(*rand.Rand) {
		d.send(v, frame, 10_000, agent.Message{To: to, Topic: v.name + "/camera", Latest: true, Deadline: 500 * time.Millisecond})
	})
}

func (d *drive) roadsideTraffic(busy context.Context, rsu *unit) {
	d.every(busy, 3*time.Second, func(r *rand.Rand) {
		d.send(rsu, upload, 8+r.IntN(100_000), agent.Message{To: pick(r, d.vehicles).name, Deadline: time.Second})
	})
	if rsu.old {
		return
	}
	d.every(busy, 2*time.Second, func(*rand.Rand) { d.send(rsu, tile, 50_000, agent.Message{To: agent.All, Deadline: time.Second}) })
	d.every(busy, 6*time.Second, func(r *rand.Rand) { d.queue(rsu, forNamed, pick(r, d.vehicles).name, r) })
}

// send returns once the agent has taken the object, and leaves the wait for its answer to a goroutine.
func (d *drive) send(from *unit, k kind, size int, m agent.Message) {
	n := from.node()
	if n == nil {
		return
	}
	o, patience := d.ledger.open(k, from, size), sendPatience
	if m.Topic == "" {
		m.Name = fmt.Sprint(o.id)
	}
	if m.Deadline > 0 {
		patience = m.Deadline + overrun
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	wait, err := n.post(ctx, m, o.body())
	d.programs.Go(func() {
		defer cancel()
		deliveries := []agent.Delivery{{Err: err}}
		if err == nil {
			deliveries = wait()
		}
		if m.Deadline > 0 && ctx.Err() != nil && !from.stoppedBetween(o.sent, time.Now()) {
			d.t.Errorf("%v had no answer %v after its deadline", o, overrun)
		}
		for _, delivery := range deliveries {
			if errors.Is(delivery.Err, agent.ErrShed) {
				d.ledger.count(shed, 1)
			}
		}
		d.ledger.answer(o, deliveries...)
	})
}

// queue queues a file, which is as likely to be sent whole as in pieces.
func (d *drive) queue(from *unit, k kind, to string, r *rand.Rand) {
	size := 8 + r.IntN(pick(r, []int{16_000, 16_000, 100_000, 600_000}))
	if n := from.node(); n != nil {
		o := d.ledger.open(k, from, size)
		err := n.queue(context.Background(), outbox.Request{To: to, Name: fmt.Sprint(o.id)}, o.body())
		d.ledger.answer(o, agent.Delivery{Result: agent.Result{To: to}, Err: err})
		d.ledger.carry(from, size)
	}
}

// collect takes the files out of a unit's inbox, except those that were answered within linger.
func (d *drive) collect(u *unit, linger time.Duration) {
	u.mounted.Lock()
	defer u.mounted.Unlock()
	var due []string
	for _, path := range must(filepath.Glob(filepath.Join(u.dir(), inboxDir, "[^.]*", "*"))) {
		digits, _, _ := strings.Cut(filepath.Base(path), ".") // a second copy has a number after that
		if id, _ := strconv.ParseUint(digits, 10, 64); d.ledger.mayTake(id, linger) {
			due = append(due, path)
		}
	}
	if due == nil {
		return
	}
	u.removeFiles(func() {
		for _, path := range due {
			if body, err := os.ReadFile(path); err == nil && os.Remove(path) == nil {
				d.ledger.took(u, body)
			}
		}
	})
}

// update is a packed image.
type update struct {
	*release.Manifest
	image []byte
}

func (d *drive) pack(version int) update {
	image := make([]byte, d.imageSize)
	_, _ = rand.NewChaCha8([32]byte{1, byte(version), byte(version >> 8)}).Read(image)
	dir := d.t.TempDir()
	defer os.RemoveAll(dir)
	return update{must(release.Pack(dir, maker, release.Description{Version: uint64(version), FileName: "root.img"}, bytes.NewReader(image))), image}
}

// publish goes on until the roadside unit has said once that it offers the update.
func (d *drive) publish(rsu *unit, u update) {
	d.await(rsu.name+" to publish an update", func() bool {
		n := rsu.node()
		d.ledger.carry(rsu, len(u.image))
		return n != nil && n.publish(context.Background(), u.Manifest, u.image) == nil
	})
}

// checkUpdate holds every unit to the update of this lap, and then has it withdrawn.
func (d *drive) checkUpdate(u update) {
	for _, v := range d.vehicles {
		status := v.node().update()
		if staged, err := os.ReadFile(status.Path); !bytes.Equal(staged, u.image) {
			d.t.Errorf("%s has not staged version %d: %v, %+v", v.name, u.Version, err, status)
		}
		d.ledger.count(staged, 1)
		d.ledger.carry(v, len(u.image))
	}
	for _, rsu := range d.rsus {
		if err := rsu.node().withdraw(context.Background(), u.ID); err != nil {
			d.t.Errorf("%s no longer has the update that it published: %v", rsu.name, err)
		}
	}
}
