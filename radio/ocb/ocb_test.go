package ocb

import (
	"errors"
	"net"
	"net/netip"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/radio"
)

var peer = &net.UDPAddr{IP: net.ParseIP("fe80::2"), Zone: "wlan0"}

// fake is a kernel with one radio. The poller holds its lock during each call.
type fake struct {
	others int // stations beside the peer
	sync.Mutex
	link    link // index 0 while it is missing
	can     capabilities
	peer    station
	channel survey
	calls   []string
	refuse  error
	deaf    bool // it agrees to changes, and makes none
	stuck   chan struct{}
}

func (f *fake) change(call string, do func()) error {
	f.Lock()
	defer f.Unlock()
	if f.calls = append(f.calls, call); f.refuse == nil && !f.deaf {
		do()
	}
	return f.refuse
}

func get[T any](f *fake, value *T) T {
	f.Lock()
	defer f.Unlock()
	return *value
}

func (f *fake) find(string) (link, error) {
	if stuck := get(f, &f.stuck); stuck != nil {
		<-stuck
	}
	if l := get(f, &f.link); l.index != 0 {
		return l, nil
	}
	return link{}, ErrAbsent
}

func (f *fake) setUp(_ link, up bool) error {
	return f.change(map[bool]string{true: "up", false: "down"}[up], func() { f.link.up = up })
}
func (f *fake) setOCB(link) error { return f.change("ocb", func() { f.link.ocb = !f.link.up }) }
func (f *fake) leave(link) error  { return f.change("leave", func() { f.link.frequency = 0 }) }
func (f *fake) setPower(_ link, dBm int) error {
	return f.change("power", func() { f.link.power = &dBm })
}
func (f *fake) join(_ link, frequency, width int) error {
	return f.change("join", func() { f.link.frequency, f.link.width = frequency, width })
}
func (f *fake) stations(link) (map[mac]station, error) {
	all := map[mac]station{{2}: get(f, &f.peer)}
	for i := range get(f, &f.others) {
		all[mac{3, byte(i)}] = station{}
	}
	return all, nil
}
func (f *fake) neighbours(link) (map[netip.Addr]mac, error) {
	return map[netip.Addr]mac{netip.MustParseAddr("fe80::2"): {2}}, nil
}
func (f *fake) capabilities(link, int) (capabilities, error) { return get(f, &f.can), nil }
func (f *fake) survey(link) (survey, error)                  { return get(f, &f.channel), nil }
func (f *fake) close()                                       {}

// after makes a change, lets time pass, and returns the calls made meanwhile.
func (f *fake) after(d time.Duration, change func()) string {
	f.Lock()
	f.calls = nil
	change()
	f.Unlock()
	time.Sleep(d)
	synctest.Wait()
	return strings.Join(get(f, &f.calls), " ")
}

func withRadio(t *testing.T, c Config, test func(*testing.T, *fake, *Radio)) {
	synctest.Test(t, func(t *testing.T) {
		f := &fake{can: capabilities{true, true, true, channel{listed: true, maxPower: 23}}, peer: station{signal: -70}}
		c.Interface = "wlan0"
		r, err := open(c, func() (kernel, error) { return f, nil })
		if err != nil {
			t.Fatal(err)
		}
		defer r.Close()
		synctest.Wait()
		test(t, f, r)
	})
}

var joined = link{index: 3, up: true, ocb: true, frequency: 5900, width: 10}

func TestTheInterfaceComesLateVanishesAndReturns(t *testing.T) {
	withRadio(t, Config{Frequency: 5900, Power: new(20), Noise: new(-95)}, func(t *testing.T, f *fake, r *Radio) {
		for _, step := range []struct {
			link  link
			calls string
		}{
			{link{}, ""},
			{link{index: 1, up: true}, "down ocb up power join"},
			{link{}, ""},
			{link{index: 2}, "ocb up power join"},
			{link{index: 2, up: true, ocb: true, frequency: 5860, width: 10}, "leave power join"},
			{joined, "power"},
		} {
			calls, present := f.after(3*time.Second, func() { f.link = step.link }), step.link.index != 0
			if calls != step.calls || errors.Is(r.Err(), ErrAbsent) == present || r.Read(peer).HasSINR != present {
				t.Errorf("from %+v: calls %q, fault %v, reading %+v", step.link, calls, r.Err(), r.Read(peer))
			}
		}
	})
}

func TestAForbiddenChannelIsLeftAndNotJoined(t *testing.T) {
	for why, forbid := range map[string]func(*capabilities){
		"no OCB mode":              func(c *capabilities) { c.ocb = false },
		"no channels of 10 MHz":    func(c *capabilities) { c.half = false },
		"no such channel":          func(c *capabilities) { c.listed = false },
		"disables it":              func(c *capabilities) { c.disabled = true },
		"no IR":                    func(c *capabilities) { c.noIR = true },
		"radar":                    func(c *capabilities) { c.radar = true },
		"a width of 10 MHz":        func(c *capabilities) { c.no10MHz = true },
		"over its limit of 19 dBm": func(c *capabilities) { c.maxPower = 19 },
	} {
		withRadio(t, Config{Frequency: 5900, Power: new(20)}, func(t *testing.T, f *fake, r *Radio) {
			f.after(2*time.Second, func() { f.link = joined })
			calls := f.after(time.Minute, func() { forbid(&f.can) })
			if err := r.Err(); calls != "leave" || err == nil || !strings.Contains(err.Error(), why) || errors.Is(err, ErrAbsent) {
				t.Errorf("%s: calls %q, fault %v", why, calls, err)
			}
		})
	}
}

func TestAChannelThatTheDriverDidNotKeepIsAFault(t *testing.T) {
	withRadio(t, Config{Frequency: 5860}, func(t *testing.T, f *fake, r *Radio) {
		f.after(2*time.Second, func() { f.link, f.deaf = joined, true })
		if err := r.Err(); err == nil || !strings.Contains(err.Error(), "did not keep the channel") {
			t.Errorf("still on 5900 MHz, with the fault %v", err)
		}
		if f.after(2*time.Second, func() { f.deaf = false }); r.Err() != nil {
			t.Error(r.Err())
		}
	})
}

func TestAnAdoptedInterfaceIsNeverChanged(t *testing.T) {
	withRadio(t, Config{}, func(t *testing.T, f *fake, r *Radio) {
		for _, step := range []struct {
			change func()
			faulty bool
		}{{func() { f.link = link{index: 3} }, true}, {func() { f.link = joined }, false}, {func() { f.can.noIR = true }, true}} {
			if calls := f.after(time.Minute, step.change); calls != "" || (r.Err() != nil) != step.faulty {
				t.Errorf("calls %q, fault %v", calls, r.Err())
			}
		}
	})
}

func TestUnknownAndStaleReadingsStayUnknown(t *testing.T) {
	withRadio(t, Config{}, func(t *testing.T, f *fake, r *Radio) {
		f.after(2*time.Second, func() { f.link = joined })
		for i, step := range []struct {
			peer   station
			survey survey
			want   radio.Reading
		}{
			{station{signal: -70}, survey{}, radio.Reading{}},
			{station{signal: -70}, survey{-95, 1000, 900, 0, true}, radio.Reading{SINR: 25, HasSINR: true}},
			{station{signal: -95}, survey{-95, 1200, 950, 0, true}, radio.Reading{HasSINR: true, Load: 0.25, HasLoad: true}},
			{station{signal: 0}, survey{-95, 1200, 950, 0, true}, radio.Reading{}},
			{station{signal: -70, silent: 3 * time.Second}, survey{-95, 1400, 10, 0, true}, radio.Reading{}},
			{station{signal: -70}, survey{0, 1600, 10, 0, true}, radio.Reading{HasLoad: true}},
			{station{sending: sending{10, 5, true, 6e6}}, survey{}, radio.Reading{Bitrate: 6e6}},
			{station{sending: sending{40, 15, true, 0}}, survey{}, radio.Reading{Retries: 0.25, HasRetries: true}},
			{station{sending: sending{50, 2, true, 0}}, survey{}, radio.Reading{}},
			{station{}, survey{sending: time.Second}, radio.Reading{Airtime: time.Second, HasAirtime: true}},
		} {
			f.after(pollEvery, func() { f.peer, f.channel = step.peer, step.survey })
			if got, channel := r.Read(peer), r.Read(nil); got != step.want || channel.HasSINR || channel.Load != got.Load || channel.Airtime != got.Airtime {
				t.Errorf("step %d: got %+v, and %+v for the channel", i, got, channel)
			}
		}
	})
}

func TestAFullTableOfStationsIsAWarning(t *testing.T) {
	withRadio(t, Config{Noise: new(-95)}, func(t *testing.T, f *fake, r *Radio) {
		f.after(2*time.Second, func() { f.link, f.others = joined, maxStations-1 })
		if err := r.Err(); err == nil || !strings.Contains(err.Error(), "128 stations") || errors.Is(err, ErrAbsent) || !r.Read(peer).HasSINR {
			t.Errorf("fault %v, reading %+v", err, r.Read(peer))
		}
		if f.after(time.Second, func() { f.others-- }); r.Err() != nil {
			t.Error(r.Err())
		}
	})
}

func TestOnlyAFaultOfTheRadioAsksForAReset(t *testing.T) {
	withRadio(t, Config{Frequency: 5900, Noise: new(-95)}, func(t *testing.T, f *fake, r *Radio) {
		for refusal, absent := range map[error]bool{syscall.EPERM: false, syscall.EBUSY: false, syscall.EINVAL: false, syscall.EIO: true} {
			if f.after(2*time.Second, func() { f.link, f.refuse = link{index: 1}, refusal }); !errors.Is(r.Err(), refusal) || errors.Is(r.Err(), ErrAbsent) != absent {
				t.Errorf("%v became %v", refusal, r.Err())
			}
		}
		f.after(2*time.Second, func() { f.refuse = nil })
		f.after(15*time.Second, func() { f.stuck = make(chan struct{}) })
		if !errors.Is(r.Err(), ErrAbsent) || r.Read(peer).HasSINR {
			t.Errorf("with the driver stuck: fault %v, reading %+v", r.Err(), r.Read(peer))
		}
		close(f.stuck)
	})
}
