package convoy

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/lab/internal/virtual"
)

// Tiles sends count objects to every vehicle. Each is dropped once it is late, and the
// next follows after as long again. Time is the mean until the sender has every vehicle's answer.
func (p Plan) Tiles(count int, deadline time.Duration) (o Outcome, err error) {
	virtual.Run(func() { o, err = p.tiles(count, deadline) })
	return o, err
}

func (p Plan) tiles(count int, deadline time.Duration) (o Outcome, err error) {
	r, err := p.open()
	if err != nil {
		return o, err
	}
	defer r.link.Close()
	rsu, err := agent.Start(r.rsuConfig())
	if err != nil {
		return o, err
	}
	defer rsu.Close()
	tile := make([]byte, p.Size)
	_, _ = rand.NewChaCha8([32]byte{byte(p.Seed)}).Read(tile) // it never fails
	var receivers sync.WaitGroup
	var changed atomic.Bool
	defer receivers.Wait()
	for i := range p.Vehicles {
		config, err := r.vehicleConfig(i)
		if err != nil {
			return o, err
		}
		vehicle, err := agent.Start(config)
		if err != nil {
			return o, err
		}
		defer vehicle.Close()
		receivers.Go(func() {
			for {
				arrival, err := vehicle.Receive(context.Background())
				if err != nil {
					return
				}
				if !bytes.Equal(arrival.Data, tile) {
					changed.Store(true)
				}
			}
		})
		time.Sleep(pollInterval)
	}
	r.settle()
	onTime, busy := 0, time.Duration(0)
	for range count {
		began := time.Now()
		deliveries, err := rsu.SendAll(context.Background(), agent.Message{Name: "tile", Body: bytes.NewReader(tile), Deadline: deadline})
		if err != nil {
			return o, err
		}
		for d := range deliveries {
			if d.OnTime {
				onTime++
			}
		}
		busy += time.Since(began)
		time.Sleep(2*deadline - time.Since(began))
	}
	if changed.Load() {
		return o, errors.New("a tile arrived changed")
	}
	o = r.spent(count)
	o.Served, o.Time = onTime, busy/time.Duration(count)
	return o, nil
}
