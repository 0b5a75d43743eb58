package agent_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
	"github.com/bcdir/bcdir/radio/emu"
)

// load is objects of one size and deadline, offered at a multiple of what a link carries.
type load struct {
	link     string
	size     int
	deadline time.Duration
	times    float64
	late     bool
}

func (l load) String() string {
	return fmt.Sprintf("%s/%dB/%v/%gx/late=%v", l.link, l.size, l.deadline, l.times, l.late)
}

// interval is the time between objects. The link is taken to carry every byte of
// full packets that are not lost, so no sender could do better.
func (l load) interval() time.Duration {
	phase := named(l.link, 1).Phases[0]
	goodput := float64(phase.Rate) / 8 * (1 - phase.Loss)
	if phase.Alpha > 0 {
		goodput *= phase.Beta / (phase.Alpha + phase.Beta)
	}
	packets := (l.size + 1451) / 1452
	return time.Duration(float64(l.size+48*packets) / goodput / l.times * float64(time.Second))
}

// fates is what became of the objects of a load.
type fates struct {
	mu                    sync.Mutex
	offered, onTime, shed int
	toldAfter             time.Duration // the sum over those that were shed
}

// ofPossible is the share of what the link could have delivered on time.
func (f *fates) ofPossible(l load) float64 {
	return float64(f.onTime) / float64(f.offered) * max(l.times, 1)
}

// offer sends the load for warm and then for span, and counts the latter's objects.
func offer(l load, warm, span time.Duration, send func(i int, m agent.Message) (agent.Result, error)) *fates {
	f, m := new(fates), message("rsu", content(l.size, 1))
	m.Deadline, m.DeliverLate = l.deadline, l.late
	for i := 0; time.Duration(i)*l.interval() < warm+span+l.deadline; i++ {
		at := time.Duration(i) * l.interval()
		counted := at >= warm && at < warm+span
		go func() {
			began := time.Now()
			result, err := send(i, m)
			f.mu.Lock()
			defer f.mu.Unlock()
			if counted && result.OnTime {
				f.onTime++
			} else if counted && errors.Is(err, agent.ErrShed) {
				f.shed, f.toldAfter = f.shed+1, f.toldAfter+time.Since(began)
			}
		}()
		if time.Sleep(l.interval()); counted {
			f.offered++
		}
	}
	time.Sleep(time.Second)
	f.mu.Lock()
	defer f.mu.Unlock()
	return &fates{offered: f.offered, onTime: f.onTime, shed: f.shed, toldAfter: f.toldAfter}
}

func (p *pair) offer(l load, warm, span time.Duration) *fates {
	go discard(p.rsu)
	return offer(l, warm, span, func(_ int, m agent.Message) (agent.Result, error) { return p.obu.Send(context.Background(), m) })
}

func TestUnderOverloadNineTenthsOfWhatIsPossibleIsOnTime(t *testing.T) {
	long(t)
	for _, l := range []load{
		{"near", 100_000, 500 * ms, 0.9, false}, {"near", 110_000, 500 * ms, 1.02, false}, {"near", 150_000, 500 * ms, 1.4, false},
		{"near", 100_000, 500 * ms, 10, false}, {"near", 100_000, 500 * ms, 2, true}, {"near", 20_000, 200 * ms, 3, false},
		{"far", 100_000, 500 * ms, 3, false}, {"clean", 1_500_000, 4 * time.Second, 3, false},
	} {
		t.Run(l.String(), func(t *testing.T) {
			t.Parallel()
			synctest.Test(t, func(t *testing.T) {
				f := newPair(t, named(l.link, 1)).offer(l, 2*time.Second+l.deadline, 6*time.Second+4*l.deadline)
				if got := f.ofPossible(l); got < 0.9 {
					t.Errorf("%.1f%% of what is possible: %d of %d on time, and %d shed", 100*got, f.onTime, f.offered, f.shed)
				}
			})
		})
	}
}

func TestAShedObjectIsToldAtOnceAndCountedAndTheLinkRecovers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, l := newPair(t, named("near", 1)), load{"near", 100_000, 500 * ms, 3, false}
		var reason atomic.Pointer[error]
		go discard(p.rsu)
		var shed atomic.Uint64
		f := offer(l, time.Second, 3*time.Second, func(_ int, m agent.Message) (agent.Result, error) {
			result, err := p.obu.Send(t.Context(), m)
			if errors.Is(err, agent.ErrShed) {
				shed.Add(1)
				reason.Store(&err)
			}
			return result, err
		})
		if missed := f.offered - f.onTime; f.shed < missed*9/10 || f.toldAfter/time.Duration(f.shed) > 30*ms {
			t.Errorf("%d of %d misses were shed, and told after %v on average", f.shed, missed, f.toldAfter/time.Duration(max(f.shed, 1)))
		}
		if err, s := *reason.Load(), p.obu.Status().Peers[0]; !errors.Is(err, agent.ErrDeadline) || !strings.Contains(err.Error(), "Mbit/s") || s.Shed != shed.Load() || s.Missed < s.Shed {
			t.Errorf("%d were shed, as with %q, and the status is %+v", shed.Load(), err, s)
		}
		l.times = 0.7
		if f := p.offer(l, 0, 2*time.Second); f.onTime != f.offered {
			t.Errorf("a second later, %d of %d are on time", f.onTime, f.offered)
		}
	})
}

// alert sends 1 KB due in 200 ms a few times, and expects each on time.
func alert(t *testing.T, from *agent.Agent, size int, deadline time.Duration) {
	t.Helper()
	for i := range 5 {
		m := message("rsu", content(size, 1))
		m.Deadline = deadline
		if result, err := from.Send(t.Context(), m); !result.OnTime {
			t.Errorf("alert %d: %v", i, err)
		}
		time.Sleep(300 * ms)
	}
}

func TestASmallUrgentObjectGoesAheadOfAnyBacklog(t *testing.T) {
	for _, c := range []struct {
		size, count int
		deadline    time.Duration
		late        bool
	}{
		{3 << 20, 10, 0, false}, {3 << 20, 10, time.Hour, false}, {1 << 20, 20, time.Hour, false},
		{20_000, 1200, 0, false}, {20_000, 1200, time.Hour, false}, {20_000, 1200, time.Hour, true}, {4000, 1000, 10 * ms, true},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p := newPair(t, named("near", 1))
				go discard(p.rsu)
				m := message("rsu", make([]byte, c.size))
				m.Deadline, m.DeliverLate = c.deadline, c.late
				for range c.count {
					go func() {
						for t.Context().Err() == nil {
							_, _ = p.obu.Send(t.Context(), m)
							_ = task.Pause(t.Context(), 200*ms)
						}
					}()
				}
				time.Sleep(time.Second)
				alert(t, p.obu, 1000, 200*ms)
			})
		})
	}
}

func TestTwentyUploadsLeaveRoomForATwentyFirstsDeadlines(t *testing.T) {
	long(t)
	for _, rtt := range []time.Duration{2 * ms, 20 * ms} {
		t.Run(rtt.String(), func(t *testing.T) {
			t.Parallel()
			synctest.Test(t, func(t *testing.T) {
				c := newCrowd(t, emu.Profile{RTT: rtt, Phases: []emu.Phase{{Rate: 10e6, Alpha: 0.03, Beta: 0.3}}}, 21, func(rsu *agent.Config) { rsu.Inbox = t.TempDir() })
				upload := message("rsu", make([]byte, 3<<20))
				for _, obu := range c.vehicles[:20] {
					go func() { _, _ = obu.Send(t.Context(), upload) }()
				}
				time.Sleep(4 * time.Second)
				last := c.vehicles[20]
				// Far peers take no turns, and so share the air and its queue with the uploads.
				alert(t, last, 1000, 180*ms+10*rtt)
				alert(t, last, 100_000, 450*ms+25*rtt)
				for _, s := range c.sockets[:20] {
					s.mute.Store(true)
				}
				alert(t, last, 100_000, 500*ms)
				time.Sleep(2 * time.Second)
				if result, err := last.Send(t.Context(), upload); err != nil || result.Delay > 15*time.Second { // well before their connections time out
					t.Errorf("once they have gone, its own upload takes %v: %v", result.Delay, err)
				}
			})
		})
	}
}

func TestDeadlinesNeverStarveWhatHasNone(t *testing.T) {
	long(t)
	synctest.Test(t, func(t *testing.T) {
		p, l := newPair(t, named("near", 1)), load{"near", 100_000, 500 * ms, 3, false}
		var delay atomic.Int64
		time.AfterFunc(time.Second, func() {
			result, _ := p.obu.Send(t.Context(), message("rsu", content(100_000, 1)))
			delay.Store(int64(result.Delay))
		})
		if f := p.offer(l, time.Second, 9*time.Second); delay.Load() == 0 || time.Duration(delay.Load()) > 9*time.Second || f.ofPossible(l) < 0.85 {
			t.Errorf("it took %v, beside %.0f%% of what is possible", time.Duration(delay.Load()), 100*f.ofPossible(l))
		}
	})
}

func TestALoneObjectIsNotGivenUpOnAnEstimate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, emu.Profile{RTT: 20 * ms, Phases: []emu.Phase{{Duration: 5 * time.Second, Rate: 500e3}, {Rate: 20e6}}})
		go discard(p.rsu)
		began := time.Now()
		must(p.obu.Send(t.Context(), message("rsu", content(250_000, 1))))
		time.Sleep(4900*ms - time.Since(began))
		m := message("rsu", content(300_000, 1))
		m.Deadline = 2 * time.Second // under half of what the measured rate needs
		if result, err := p.obu.Send(t.Context(), m); !result.OnTime {
			t.Error(err)
		}
	})
}

// Acknowledgements wait behind data there, which can pass for a longer path and a higher rate.
func TestOverloadOnASharedChannelDoesNotRunAway(t *testing.T) {
	long(t)
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		// An object takes the air for about 105 ms, so one in two can be on time.
		if got := newPair(t, named("mac", 1)).series("", 150*ms, 55*ms, 300, 600); got.onTime < 40 {
			t.Errorf("%.0f%% were on time", got.onTime)
		}
	})
}
