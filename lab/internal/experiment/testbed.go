package experiment

import (
	"errors"
	"io"
	"slices"
	"time"

	"github.com/bcdir/bcdir/lab/internal/contender"
	"github.com/bcdir/bcdir/radio/emu"
)

// connectTime comes before the first message.
const connectTime = 2 * time.Second

// testbed is a link, a contender's two ends, and the flows that compete with them.
type testbed struct {
	air    *emu.Link
	epoch  time.Time
	sender *contender.Sender
	flows  []*renoFlow
	opened []io.Closer
}

// open returns when the first message is due. Call it within the contender's
// Simulate, and call close even if it fails. The receiver gets the inbox of
// options, and the sender its state.
func (b *testbed) open(c Cell, options contender.Options, arrived func(contender.Arrival)) (err error) {
	if b.air, err = emu.New(c.Profile); err != nil {
		return err
	}
	b.epoch, b.opened = time.Now(), []io.Closer{b.air}
	if c.Contender.RealTime() {
		b.sender, err = c.Contender.Start(b.air, arrived)
	} else {
		err = b.embed(c, options, arrived)
	}
	if err != nil {
		return err
	}
	b.opened = append(b.opened, b.sender)
	for range c.RenoFlows {
		flow, err := startRenoFlow(b.air)
		if err != nil {
			return err
		}
		b.flows, b.opened = append(b.flows, flow), append(b.opened, flow)
	}
	time.Sleep(connectTime - time.Since(b.epoch))
	return nil
}

// embed runs both ends in this process.
func (b *testbed) embed(c Cell, options contender.Options, arrived func(contender.Arrival)) error {
	roadside := b.air.Attach(emu.Roadside)
	receiver, err := c.Contender.Listen(roadside, 1, contender.Options{Seed: c.Profile.Seed, Inbox: options.Inbox}, arrived)
	if err != nil {
		return err
	}
	b.opened = append(b.opened, receiver)
	if options.Seed, options.Inbox = c.Profile.Seed, ""; !c.NoRadio {
		options.Radio = b.air.Driver()
	}
	b.sender, err = c.Contender.Dial(b.air.Attach(emu.Vehicle), roadside.LocalAddr(), 0, options)
	return err
}

func (b *testbed) close() (err error) {
	for _, part := range slices.Backward(b.opened) {
		err = errors.Join(err, part.Close())
	}
	return err
}

// airBytes is the UDP payload that the contender has sent, both ways.
func (b *testbed) airBytes() int64 {
	total := b.air.Stats(emu.Vehicle).Bytes + b.air.Stats(emu.Roadside).Bytes
	for _, flow := range b.flows {
		total -= flow.vehicle.written.Load() + flow.roadside.written.Load()
	}
	return total
}

// renoBytes is the UDP payload that the Reno flows have got across.
func (b *testbed) renoBytes() (total int64) {
	for _, flow := range b.flows {
		total += flow.roadside.read.Load()
	}
	return total
}
