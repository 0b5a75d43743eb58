package convoy

import (
	"bytes"
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/update"
	"github.com/bcdir/bcdir/lab/internal/virtual"
)

const (
	pollInterval = 10 * time.Millisecond
	// A vehicle is given up after stuckTime in range with no progress.
	stuckTime = 5 * time.Minute
)

// rollout is one run of an update.
type rollout struct {
	*road
	dir   string
	image []byte
}

// Update publishes an image to vehicles that are all connected, and stay in range.
func (p Plan) Update() (Outcome, error) { return p.roll((*rollout).parked) }

// roll packs the image, starts the roadside unit, and lets drive do the rest.
func (p Plan) roll(drive func(r *rollout, publish func() error) (Outcome, error)) (o Outcome, err error) {
	r := &rollout{image: make([]byte, p.Size)}
	if r.dir, err = os.MkdirTemp("", "bcdir-lab-"); err != nil {
		return o, err
	}
	defer os.RemoveAll(r.dir)
	_, _ = rand.NewChaCha8([32]byte{byte(p.Seed)}).Read(r.image) // it never fails
	packed := filepath.Join(r.dir, "packed")
	if err := update.Pack(packed, key(releaseKey), 1, bytes.NewReader(r.image)); err != nil {
		return o, err
	}
	virtual.Run(func() {
		if r.road, err = p.open(); err != nil {
			return
		}
		defer r.link.Close()
		var rsu *update.Updater
		if rsu, err = update.Start(r.rsuConfig(), update.Config{Dir: filepath.Join(r.dir, "rsu")}); err != nil {
			return
		}
		defer rsu.Close()
		o, err = drive(r, func() error { return rsu.Publish(context.Background(), packed) })
	})
	return o, err
}

func (r *rollout) parked(publish func() error) (o Outcome, err error) {
	vehicles := make([]*update.Updater, r.Vehicles)
	for i := range vehicles {
		config, err := r.vehicleConfig(i)
		if err != nil {
			return o, err
		}
		if vehicles[i], err = r.startVehicle(i, config); err != nil {
			return o, err
		}
		defer vehicles[i].Close()
		time.Sleep(pollInterval)
	}
	r.settle()
	if err := publish(); err != nil {
		return o, err
	}
	served := 0
	for _, v := range vehicles { // one at a time, since asking them all takes longer than the emulation
		if staged, err := r.follow(v, func() bool { return true }); err != nil {
			return o, err
		} else if staged {
			served++
		}
	}
	o = r.spent(1)
	o.Served = served
	return o, nil
}

func (r *rollout) startVehicle(i int, node agent.Config) (*update.Updater, error) {
	return update.Start(node, update.Config{Dir: filepath.Join(r.dir, fmt.Sprint("obu-", i)), Keys: []ed25519.PublicKey{public(releaseKey)}})
}

// follow waits until the vehicle has staged the image, or is stuck.
func (r *rollout) follow(vehicle *update.Updater, inRange func() bool) (staged bool, err error) {
	var status update.Status
	for idle := time.Duration(0); status.State != "staged"; {
		time.Sleep(pollInterval)
		before := status.BytesDone
		if status = vehicle.Status(); status.BytesDone != before {
			idle = 0
		} else if inRange() {
			idle += pollInterval
		}
		if fault := cmp.Or(status.Error, status.Refused); fault != "" {
			return false, errors.New(fault)
		} else if idle > stuckTime {
			return false, nil
		}
	}
	got, err := os.ReadFile(status.Path)
	if err == nil && !bytes.Equal(got, r.image) {
		err = errors.New("the staged file differs from the image")
	}
	return err == nil, err
}
