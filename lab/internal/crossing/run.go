package crossing

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/bcdir/bcdir/lab/internal/contender"
)

const (
	objectSize = 100_000
	// grace is the time after a vehicle appears, and before it leaves, in which it hands over nothing.
	grace = time.Second
)

// Load is what every run of one command shares.
type Load struct {
	Period   time.Duration // between a vehicle's objects; also how long one may try
	Measured time.Duration // the span in which objects count
	Drop     bool          // objects are dropped at their deadline, not delivered late
}

// warmUp lets every vehicle connect and hand over one object.
func (l Load) warmUp() time.Duration { return grace + l.Period }

func (l Load) span() time.Duration { return l.warmUp() + l.Measured + l.Period + grace }

// Run is one simulation.
type Run struct {
	Load
	Scheme   string
	Density  int // vehicles an hour
	Retries  bool
	Deadline time.Duration
	Seed     uint64
}

func (r Run) String() string {
	return fmt.Sprintf("%s, %d an hour, %v, retries %s, seed %d", r.Scheme, r.Density, r.Deadline, onOff(r.Retries), r.Seed)
}

func onOff(b bool) string {
	if b {
		return "on"
	}
	return "off"
}

// outcome is what a run measured, in the measured span.
type outcome struct {
	Objects                 []object
	Bytes, Frames, Received int
	Busy                    time.Duration
}

type object struct {
	Vehicle, Seq int
	At           time.Duration // of the hand-over
	Distance     int           // from the RSU then, in metres
	Delay        time.Duration // zero if it never arrived
	Rounds       int
}

// schedule lists a vehicle's hand-overs. It depends on nothing but the traffic and the seed.
func (r Run) schedule(number int, v vehicle) (starts time.Duration, objects []object) {
	random := rand.New(rand.NewPCG(r.Seed, uint64(number)))
	starts = v.appears() + time.Duration(random.Int64N(int64(grace/2)))
	for at := v.appears() + grace + time.Duration(random.Int64N(int64(r.Period))); at+grace <= v.leaves(); at += r.Period {
		p, _ := v.at(int(at / tick))
		objects = append(objects, object{Vehicle: number, Seq: len(objects), At: at, Distance: int(math.Hypot(p.x-roadside.x, p.y-roadside.y))})
	}
	return starts, objects
}

func (r Run) counts(at time.Duration) bool { return at >= r.warmUp() && at < r.warmUp()+r.Measured }

// play is a run under way.
type play struct {
	Run
	contender contender.Contender
	air       *air
	fail      context.CancelCauseFunc
	counted   sync.WaitGroup // objects that count, until their senders have done with them

	mu      sync.Mutex
	objects [][]object // by vehicle
}

var errFinished = errors.New("the run is over")

func (r Run) simulate(m medium, vehicles []vehicle) (o outcome, err error) {
	c, err := contender.Parse(r.Scheme)
	if err != nil {
		return o, err
	}
	c.Simulate(func() { o, err = (&play{Run: r, contender: c, air: newAir(m, vehicles)}).run() })
	return o, err
}

func (p *play) run() (o outcome, err error) {
	ctx, fail := context.WithCancelCause(context.Background())
	defer fail(nil)
	p.fail, p.objects = fail, make([][]object, len(p.air.vehicles))
	rsu := p.air.stations[0]
	receiver, err := p.contender.Listen(rsu, len(p.objects), p.options(rsu), p.arrived)
	if err != nil {
		return o, err
	}
	var workers sync.WaitGroup
	for number, v := range p.air.vehicles {
		starts, objects := p.schedule(number, v)
		p.objects[number] = objects
		p.counted.Add(len(p.countedOf(objects)))
		workers.Go(func() { p.journey(ctx, number, starts, v.leaves()) })
	}
	workers.Go(func() { fail(p.air.carry(ctx)) })

	p.air.sleepUntil(p.warmUp() + latency)
	before := p.air.total()
	p.air.sleepUntil(p.warmUp() + p.Measured + latency)
	after := p.air.total()
	// The load stays on until the last object that counts has ended.
	p.counted.Wait()
	fail(errFinished)
	workers.Wait()
	if err = receiver.Close(); !errors.Is(context.Cause(ctx), errFinished) {
		err = context.Cause(ctx)
	}
	o = outcome{nil, after.bytes - before.bytes, after.frames - before.frames, after.received - before.received, after.busy - before.busy}
	for _, objects := range p.objects {
		o.Objects = append(o.Objects, p.countedOf(objects)...)
	}
	return o, err
}

func (p *play) countedOf(objects []object) (counted []object) {
	for _, o := range objects {
		if p.counts(o.At) {
			counted = append(counted, o)
		}
	}
	return counted
}

func (p *play) options(s *station) contender.Options {
	return contender.Options{Radio: s, Rate: 12e6, Seed: p.Seed}
}

// journey is a vehicle's life. It leaves without telling the RSU.
func (p *play) journey(run context.Context, number int, starts, leaves time.Duration) {
	ctx, cancel := context.WithDeadline(run, p.air.start.Add(leaves))
	defer cancel()
	var sender *contender.Sender
	if s := p.air.stations[number+1]; p.wait(ctx, starts) {
		var err error
		if sender, err = p.contender.Dial(s, p.air.stations[0].address, number, p.options(s)); err != nil {
			p.fail(err)
		} else {
			defer sender.Close()
		}
	}
	var sends sync.WaitGroup
	for seq := range p.objects[number] {
		o := &p.objects[number][seq]
		due := p.wait(ctx, o.At)
		sends.Go(func() {
			if due {
				p.send(ctx, sender, o)
			}
			if p.counts(o.At) {
				p.counted.Done()
			}
		})
	}
	<-ctx.Done()
	sends.Wait()
}

// wait reports whether t came before ctx ended.
func (p *play) wait(ctx context.Context, t time.Duration) bool {
	select {
	case <-time.After(t - p.air.now()):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// send withdraws an object when the next is due.
func (p *play) send(ctx context.Context, sender *contender.Sender, o *object) {
	ctx, cancel := context.WithTimeout(ctx, p.Period)
	defer cancel()
	result, err := sender.Send(ctx, contender.Message{Seq: o.Seq, Size: objectSize, Deadline: p.Deadline, DeliverLate: !p.Drop})
	if err != nil {
		p.fail(err)
	}
	o.Rounds = result.Rounds
}

func (p *play) arrived(a contender.Arrival) {
	if a.Corrupt {
		p.fail(errors.New("an object arrived with the wrong bytes"))
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	o := &p.objects[a.Sender][a.Seq]
	if delay := a.At.Sub(p.air.start) - o.At; o.Delay == 0 && delay <= p.Period {
		o.Delay = delay
	}
}
