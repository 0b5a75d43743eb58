package experiment

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/bcdir/bcdir/lab/internal/contender"
	"github.com/bcdir/bcdir/radio/emu"
)

// A flow keeps renoStreams objects under way, so that it never pauses between two.
const (
	renoStreams = 2
	renoObject  = 2 << 20
)

// renoFlow is stock QUIC between a pair of its own, which always has more to send.
type renoFlow struct {
	vehicle, roadside countingConn
	sender, receiver  io.Closer
	stop              context.CancelFunc
	streams           errgroup.Group
}

func startRenoFlow(air *emu.Link) (*renoFlow, error) {
	reno, err := contender.Parse("stream/reno")
	if err != nil {
		return nil, err
	}
	f := new(renoFlow)
	f.vehicle.PacketConn, f.roadside.PacketConn = air.Attach(emu.Vehicle), air.Attach(emu.Roadside)
	if f.receiver, err = reno.Listen(&f.roadside, 1, contender.Options{}, func(contender.Arrival) {}); err != nil {
		return nil, err
	}
	sender, err := reno.Dial(&f.vehicle, f.roadside.LocalAddr(), 0, contender.Options{})
	if err != nil {
		return nil, errors.Join(err, f.receiver.Close())
	}
	ctx, stop := context.WithCancel(context.Background())
	f.sender, f.stop = sender, stop
	for range renoStreams {
		f.streams.Go(func() error {
			for ctx.Err() == nil {
				if result, err := sender.Send(ctx, contender.Message{Size: renoObject}); err != nil || result.Busy {
					return cmp.Or(err, errors.New("the competing Reno flow refused an object"))
				}
			}
			return nil
		})
	}
	return f, nil
}

func (f *renoFlow) Close() error {
	f.stop()
	return errors.Join(f.streams.Wait(), f.sender.Close(), f.receiver.Close())
}

// countingConn counts UDP payload.
type countingConn struct {
	net.PacketConn
	read, written atomic.Int64
}

func (c *countingConn) ReadFrom(b []byte) (int, net.Addr, error) {
	n, from, err := c.PacketConn.ReadFrom(b)
	c.read.Add(int64(n))
	return n, from, err
}

func (c *countingConn) WriteTo(b []byte, to net.Addr) (int, error) {
	n, err := c.PacketConn.WriteTo(b, to)
	c.written.Add(int64(n))
	return n, err
}
