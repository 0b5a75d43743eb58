package crossing

import (
	"context"
	"sync"
	"time"
)

const (
	// latency is the time from a receiving antenna to its socket. It is also
	// the step: ns-3 may trail by this much and still deliver every frame on time.
	latency = 500 * time.Microsecond
	// lifetime is how long ns-3's MAC keeps a frame in its queue.
	lifetime = 10 * time.Second
	// headerBytes is IPv6 and UDP.
	headerBytes = 48
)

// air joins the stations through a medium. Make and use it in virtual time.
type air struct {
	medium   medium
	vehicles []vehicle
	start    time.Time
	written  chan struct{}
	stations []*station

	mu     sync.Mutex // also guards the stations' fields
	outbox []record
	totals totals
}

// totals run from the start.
type totals struct {
	bytes, frames, received int           // bytes are UDP payload
	busy                    time.Duration // at the RSU
}

func newAir(m medium, vehicles []vehicle) *air {
	a := &air{medium: m, vehicles: vehicles, start: time.Now(), written: make(chan struct{}, 1)}
	for number := range len(vehicles) + 1 {
		a.stations = append(a.stations, newStation(a, uint32(number)))
	}
	return a
}

func (a *air) now() time.Duration { return time.Since(a.start) }

func (a *air) sleepUntil(t time.Duration) { time.Sleep(t - a.now()) }

func (a *air) total() totals {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.totals
}

// carry keeps the medium in step with the clock until ctx ends.
func (a *air) carry(ctx context.Context) error {
	var commands, received []record
	collect := func(r record) { received = append(received, r) }
	for nextTick := time.Duration(0); ctx.Err() == nil; {
		now := a.now()
		a.mu.Lock()
		commands, a.outbox, received = a.outbox, commands[:0], received[:0]
		select {
		case <-a.written:
		default:
		}
		a.mu.Unlock()
		idle, err := a.medium.run(commands, now, collect)
		if err == nil && now >= nextTick {
			_, err = a.medium.run(a.move(int(now/tick)), now, func(r record) { a.noteBusy(r, now) })
			nextTick = now.Truncate(tick) + tick
		}
		if err != nil {
			return err
		}
		for _, r := range received {
			a.sleepUntil(r.at + latency)
			a.deliver(r)
		}
		if idle {
			select {
			case <-a.written:
			case <-time.After(nextTick - a.now()):
			}
		}
		a.sleepUntil(now + latency)
	}
	return nil
}

// move returns the commands that put the vehicles where they are at a tick, and ask for their load.
func (a *air) move(ticks int) (commands []record) {
	type place struct {
		number  uint32
		at      point
		present bool
	}
	places := []place{{0, roadside, true}}
	for i, v := range a.vehicles {
		at, present := v.at(ticks)
		if _, was := v.at(ticks - 1); present || was {
			places = append(places, place{uint32(i + 1), at, present})
		}
	}
	for i, p := range places {
		commands = append(commands, record{kind: kindProbe, from: p.number})
		for _, q := range places[:i] {
			r := record{kind: kindPower, from: p.number, to: q.number}
			if p.present && q.present {
				r.value = receivedWatts(p.at, q.at)
			}
			commands = append(commands, r)
		}
	}
	return commands
}

func (a *air) noteBusy(r record, now time.Duration) {
	a.mu.Lock()
	defer a.mu.Unlock()
	s := a.stations[r.from]
	if s.probed {
		s.load, s.hasLoad = float64(r.at-s.busy)/float64(now-s.probedAt), true
	}
	s.busy, s.probedAt, s.probed = r.at, now, true
	a.totals.busy = a.stations[0].busy
}

// deliver hands a frame to its socket. A MAC keeps its frames in order, so the
// sender's earlier ones are lost.
func (a *air) deliver(r record) {
	a.mu.Lock()
	defer a.mu.Unlock()
	from, to := a.stations[r.from], a.stations[r.to]
	for len(from.sent) > 0 && from.sent[0].serial < r.serial {
		from.sent = from.sent[1:]
	}
	if len(from.sent) == 0 || from.sent[0].serial != r.serial {
		return
	}
	a.totals.received++
	to.hear(r)
	select {
	case to.inbox <- datagram{from.address, from.sent[0].payload}:
	default: // as a full socket buffer does
	}
	from.sent = from.sent[1:]
}
