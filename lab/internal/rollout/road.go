package rollout

import (
	"math/rand/v2"
	"net"
	"sync/atomic"
	"time"

	"github.com/bcdir/bcdir/radio/emu"
)

const (
	rsus = 2
	// packetOverhead is what the link adds to a UDP payload.
	packetOverhead = 48
	// plannedPasses is how many passes differ. Then they repeat.
	plannedPasses = 60
)

// phases lays the passes end to end, each a random stretch of the next trace,
// with a gap after it.
func (p Plan) phases(random *rand.Rand) (road []emu.Phase) {
	for pass := range plannedPasses {
		trace := p.Traces[pass%len(p.Traces)]
		var length time.Duration
		for _, phase := range trace {
			length += phase.Duration
		}
		skip := time.Duration(random.Int64N(int64(max(length-p.Pass, 0)) + 1))
		for i, left := 0, p.Pass; left > 0; i++ {
			phase := trace[i%len(trace)]
			used := min(skip, phase.Duration)
			if skip, phase.Duration = skip-used, min(phase.Duration-used, left); phase.Duration > 0 {
				road, left = append(road, phase), left-phase.Duration
			}
		}
		if p.Gap > 0 {
			road = append(road, emu.Phase{Duration: p.Gap, Outage: true})
		}
	}
	for i := range road {
		road[i].Rate, road[i].Alpha, road[i].Beta = p.Rate, p.Alpha, p.Beta
	}
	return road
}

// antenna counts what a node transmits, heard or not, and cuts it off while it is out of range.
type antenna struct {
	*emu.Conn
	air     *atomic.Int64
	inRange func() bool
}

func (a antenna) WriteTo(b []byte, to net.Addr) (n int, err error) {
	if n = len(b); a.inRange() {
		n, err = a.Conn.WriteTo(b, to)
	}
	if err == nil {
		a.air.Add(int64(n + packetOverhead))
	}
	return n, err
}

func (a antenna) ReadFrom(b []byte) (int, net.Addr, error) {
	for {
		if n, from, err := a.Conn.ReadFrom(b); err != nil || a.inRange() {
			return n, from, err
		}
	}
}
