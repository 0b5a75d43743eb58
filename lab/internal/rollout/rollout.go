// Package rollout measures an update that a vehicle collects from two RSUs in turn,
// with the updater that ships, in virtual time.
package rollout

import (
	"bytes"
	"cmp"
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/update"
	"github.com/bcdir/bcdir/lab/internal/virtual"
	"github.com/bcdir/bcdir/radio/emu"
)

const (
	pollInterval = 10 * time.Millisecond
	// downTime is how long a killed vehicle takes to start again.
	downTime = time.Second
	// stuckPasses without progress end a run.
	stuckPasses = 20
)

// Plan is a drive, and the update that it is to collect.
type Plan struct {
	Traces      [][]emu.Phase
	Rate        int64
	RTT         time.Duration
	Alpha, Beta float64
	Pass, Gap   time.Duration
	Size        int64
	Kills       int
	Seed        uint64
}

// Result is what one scheme took.
type Result struct {
	Scheme string `json:"scheme"`
	Seed   uint64 `json:"seed"`
	Bytes  int64  `json:"bytes"`
	// Identical says that the staged file is the image. Otherwise the run was given up.
	Identical bool    `json:"identical"`
	BytesDone int64   `json:"bytes_done"`
	Kills     int     `json:"kills"`
	Passes    int     `json:"passes"`
	TimeS     float64 `json:"time_s"`
	InRangeS  float64 `json:"in_range_s"`
	AirtimeS  float64 `json:"airtime_s"`
}

func key(number byte) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{number}, ed25519.SeedSize))
}

func public(number byte) ed25519.PublicKey { return key(number).Public().(ed25519.PublicKey) }

// The keys, after those of the RSUs.
const (
	vehicleKey = rsus + iota
	releaseKey
)

// run is one scheme's drive.
type run struct {
	Plan
	scheme, dir string
	link        *emu.Link
	start       time.Time
	air         atomic.Int64
	roadside    []agent.Peer
}

// Run drives until the update is staged, with every node sending by scheme.
func (p Plan) Run(scheme string) (result Result, err error) {
	r := &run{Plan: p, scheme: scheme}
	if r.dir, err = os.MkdirTemp("", "bcdir-lab-"); err != nil {
		return result, err
	}
	defer os.RemoveAll(r.dir)
	want := sha256.New()
	image := io.TeeReader(io.LimitReader(rand.NewChaCha8([32]byte{byte(p.Seed)}), p.Size), want)
	if err := update.Pack(filepath.Join(r.dir, "packed"), key(releaseKey), 1, image); err != nil {
		return result, err
	}
	var staged string
	virtual.Run(func() { result, staged, err = r.drive() })
	if err != nil || staged == "" {
		return result, err
	}
	got := sha256.New()
	file, err := os.Open(staged)
	if err != nil {
		return result, err
	}
	defer file.Close()
	if _, err = io.Copy(got, file); err == nil && !bytes.Equal(got.Sum(nil), want.Sum(nil)) {
		err = errors.New("the staged file differs from the image")
	}
	result.Identical = err == nil
	return result, err
}

func (r *run) drive() (result Result, staged string, err error) {
	random := rand.New(rand.NewPCG(r.Seed, 0))
	if r.link, err = emu.New(emu.Profile{RTT: r.RTT, Phases: r.phases(random), Seed: r.Seed}); err != nil {
		return result, "", err
	}
	defer r.link.Close()
	r.start = time.Now()
	for i := range rsus {
		rsu, err := r.startRSU(i)
		if err != nil {
			return result, "", err
		}
		defer rsu.Close()
	}
	// Kills come at amounts of progress, so that every scheme meets them all.
	kills := make([]int64, r.Kills)
	for i := range kills {
		kills[i] = random.Int64N(r.Size * 98 / 100)
	}
	slices.Sort(kills)
	var status update.Status
	for _, at := range append(kills, r.Size+1) {
		if status, err = r.live(at); err != nil || status.BytesDone < at || status.State == "staged" {
			break
		}
		result.Kills++
		time.Sleep(downTime)
	}
	elapsed, cycle := time.Since(r.start), r.Pass+r.Gap
	result.Scheme, result.Seed, result.Bytes, result.BytesDone = r.scheme, r.Seed, r.Size, status.BytesDone
	result.Passes, result.TimeS = int(elapsed/cycle)+1, elapsed.Seconds()
	result.InRangeS = float64(result.Passes-1)*r.Pass.Seconds() + min(elapsed%cycle, r.Pass).Seconds()
	result.AirtimeS = float64(r.air.Load()*8) / float64(r.Rate)
	return result, status.Path, err
}

func (r *run) config(number byte, conn antenna, peers []agent.Peer) agent.Config {
	return agent.Config{Key: key(number), Conn: conn, Peers: peers, Scheme: r.scheme, MTU: 1500, Rate: r.Rate, Seed: r.Seed<<8 + uint64(number) + 1}
}

func (r *run) startRSU(i int) (*update.Updater, error) {
	conn := antenna{r.link.Attach(emu.Roadside), &r.air, func() bool { return int(time.Since(r.start)/(r.Pass+r.Gap))%rsus == i }}
	name := fmt.Sprint("rsu-", i)
	r.roadside = append(r.roadside, agent.Peer{Name: name, Key: public(byte(i)), Address: conn.LocalAddr().String()})
	rsu, err := update.Start(r.config(byte(i), conn, []agent.Peer{{Name: "obu", Key: public(vehicleKey)}}), update.Config{Dir: filepath.Join(r.dir, name)})
	if err != nil {
		return nil, err
	}
	if err := rsu.Publish(context.Background(), filepath.Join(r.dir, "packed")); err != nil {
		return nil, errors.Join(err, rsu.Close())
	}
	return rsu, nil
}

// live runs the vehicle until it has this many bytes, is done or is stuck, and
// then kills it: its radio goes first, and the updater saves nothing as it closes.
func (r *run) live(until int64) (status update.Status, err error) {
	conn := antenna{r.link.Attach(emu.Vehicle), &r.air, func() bool { return true }}
	obu, err := update.Start(r.config(vehicleKey, conn, r.roadside),
		update.Config{Dir: filepath.Join(r.dir, "obu"), Keys: []ed25519.PublicKey{public(releaseKey)}})
	if err != nil {
		return status, err
	}
	defer obu.Close()
	defer conn.Close()
	for movedAt := time.Now(); time.Since(movedAt) < stuckPasses*(r.Pass+r.Gap); {
		time.Sleep(pollInterval)
		before := status.BytesDone
		if status = obu.Status(); status.BytesDone != before {
			movedAt = time.Now()
		}
		if fault := cmp.Or(status.Error, status.Refused); fault != "" {
			return status, errors.New(fault)
		}
		if status.State == "staged" || status.BytesDone >= until {
			break
		}
	}
	return status, nil
}
