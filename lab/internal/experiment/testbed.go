package experiment

import (
	"context"
	"errors"
	"io"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/bcdir/bcdir/lab/internal/contender"
	"github.com/bcdir/bcdir/radio/emu"
)

// connectTime comes before the first message.
const connectTime = 2 * time.Second

// testbed is one or two links, a contender's two ends, and the flows that compete
// with them on the first link.
type testbed struct {
	air     []*emu.Link
	epoch   time.Time
	senders []*contender.Sender // one, or one for each link if the use is Duplicate
	flows   []*renoFlow
	opened  []io.Closer
}

// open returns when the first message is due. Call it within the contender's
// Simulate, and call close even if it fails. Each receiver gets a folder in the
// inbox of options, and each sender one in its state: see folderOf.
func (b *testbed) open(c Cell, options contender.Options, arrived func(contender.Arrival)) error {
	for _, profile := range c.links() {
		link, err := emu.New(profile)
		if err != nil {
			return err
		}
		b.air, b.opened = append(b.air, link), append(b.opened, link)
	}
	b.epoch = time.Now()
	links := used(c.Scenario, b.air)
	for own := range slices.Chunk(links, len(links)/c.copies()) {
		sender, err := b.start(c, own, options, arrived)
		if err != nil {
			return err
		}
		b.senders, b.opened = append(b.senders, sender), append(b.opened, sender)
	}
	for range c.RenoFlows {
		flow, err := startRenoFlow(b.air[0])
		if err != nil {
			return err
		}
		b.flows, b.opened = append(b.flows, flow), append(b.opened, flow)
	}
	time.Sleep(connectTime - time.Since(b.epoch))
	return nil
}

// copies is how many senders get each object.
func (s Scenario) copies() int {
	if s.Use == Duplicate {
		return 2
	}
	return 1
}

// folderOf is the part of dir, if there is one, that belongs to a sender or its receiver.
func folderOf(dir string, sender int) string {
	if dir == "" {
		return ""
	}
	return filepath.Join(dir, strconv.Itoa(sender))
}

// start runs a sender and its receiver, with a path on each of links.
func (b *testbed) start(c Cell, links []*emu.Link, options contender.Options, arrived func(contender.Arrival)) (*contender.Sender, error) {
	metered := len(links) > 1 && c.Pair.Metered
	if c.Contender.RealTime() {
		return c.Contender.Start(contender.Air{Links: links, Metered: metered}, arrived)
	}
	n := len(b.senders)
	seed := c.Profile.Seed + uint64(n)<<40
	roadside := emu.Join(emu.Roadside, links[0], links[1:]...)
	receiver, err := c.Contender.Listen(roadside, 1, contender.Options{Seed: seed, Inbox: folderOf(options.Inbox, n)}, arrived)
	if err != nil {
		return nil, err
	}
	vehicle := emu.Join(emu.Vehicle, links[0], links[1:]...)
	b.opened = append(b.opened, receiver)
	own := contender.Options{Seed: seed, StateDir: folderOf(options.StateDir, n), Metered: metered}
	if !c.NoRadio {
		own.Radio = vehicle.Driver()
	}
	if len(links) > 1 {
		own.Second = roadside.Addr(1)
	}
	return c.Contender.Dial(vehicle, roadside.Addr(0), 0, own)
}

// send gives the message to every sender, and returns when all have done with it.
func (b *testbed) send(ctx context.Context, m contender.Message) (contender.Result, error) {
	if len(b.senders) == 1 {
		return b.senders[0].Send(ctx, m)
	}
	var other sync.WaitGroup
	var second contender.Result
	var secondErr error
	other.Go(func() { second, secondErr = b.senders[1].Send(ctx, m) })
	first, err := b.senders[0].Send(ctx, m)
	other.Wait()
	busy, leftOut := first.Busy && second.Busy, (first.Shed || first.Busy) && (second.Shed || second.Busy)
	return contender.Result{Rounds: contender.Uncounted, Shed: leftOut && !busy, Busy: busy}, errors.Join(err, secondErr)
}

func (b *testbed) close() (err error) {
	for _, part := range slices.Backward(b.opened) {
		err = errors.Join(err, part.Close())
	}
	return err
}

// Traffic is UDP payload, both ways.
type Traffic struct {
	Bytes       int64 // on all links
	SecondBytes int64 // the part that was on the second
}

// Plus returns the sum.
func (t Traffic) Plus(more Traffic) Traffic {
	return Traffic{t.Bytes + more.Bytes, t.SecondBytes + more.SecondBytes}
}

func (t Traffic) since(earlier Traffic) Traffic {
	return Traffic{t.Bytes - earlier.Bytes, t.SecondBytes - earlier.SecondBytes}
}

// traffic is what the contender has sent.
func (b *testbed) traffic() (t Traffic) {
	for i, link := range b.air {
		bytes := link.Stats(emu.Vehicle).Bytes + link.Stats(emu.Roadside).Bytes
		if t.Bytes += bytes; i > 0 {
			t.SecondBytes = bytes
		}
	}
	for _, flow := range b.flows {
		t.Bytes -= flow.vehicle.written.Load() + flow.roadside.written.Load()
	}
	return t
}

// renoBytes is the UDP payload that the Reno flows have got across.
func (b *testbed) renoBytes() (total int64) {
	for _, flow := range b.flows {
		total += flow.roadside.read.Load()
	}
	return total
}
