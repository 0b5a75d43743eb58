package emu

import (
	"fmt"
	"math"
	"time"

	"github.com/bcdir/bcdir/radio"
)

// Named returns a standard link, with seed zero. These have 10 Mbit/s each way:
//
//	near       RTT  20 ms, 9% burst loss
//	far        RTT 100 ms, 9% burst loss
//	harsh      RTT  40 ms, 23% burst loss
//	clean      RTT  20 ms, 0.3% independent loss
//	bulk       the same as clean
//	drive      RTT  40 ms; clean for 10 s, harsh for 10 s, out for 2 s, clean for 8 s
//	tour       RTT 100 ms; four unlike links, from clean to harsh, for 3 to 12 s each
//	fading     RTT 100 ms; loss follows an SINR and a load that wander
//	jitter     RTT  40 ms, and 10 ms of jitter that keeps the order
//	bunched    RTT  40 ms, with delivery every 10 ms
//	reordered  RTT  40 ms, with 2% of packets held back
//
// These have the 802.11p [MAC], and an RTT of 2 ms:
//
//	mac           12 Mbit/s, bad 9% of the time
//	mac-slow      6 Mbit/s, bad 23% of the time
//	mac-no-retry  mac, with no retries
//	mac-pass      a pass of 30 s with rate control, bad 3% of the time; others take a fifth of the air
//	mac-gaps      mac, out of coverage for 3, 5 and 8 s of each minute
//
// These lose nothing:
//
//	lte      RTT  50 ms, a [Cellular] drive of 5 Mbit/s each way
//	unequal  RTT  40 ms, 20 Mbit/s from the vehicle and 500 kbit/s to it
//	fast     RTT 100 ms, 200 Mbit/s, a queue of 2,000
//
// Only drive, tour, fading and mac-pass have radio readings.
func Named(name string) (Profile, error) {
	const rate, ms = 10_000_000, time.Millisecond
	bursty := Phase{Rate: rate, Alpha: 0.03, Beta: 0.3}
	harsh := Phase{Rate: rate, Alpha: 0.03, Beta: 0.1}
	clean := Phase{Rate: rate, Loss: 0.003}
	lossless := []Phase{{Rate: rate}}
	link := func(rtt time.Duration, phases ...Phase) (Profile, error) {
		return Profile{RTT: rtt, Phases: phases}, nil
	}
	shared := func(mac MAC, phases ...Phase) (Profile, error) {
		return Profile{RTT: 2 * ms, Phases: phases, MAC: &mac}, nil
	}
	switch name {
	case "near":
		return link(20*ms, bursty)
	case "far":
		return link(100*ms, bursty)
	case "harsh":
		return link(40*ms, harsh)
	case "clean", "bulk":
		return link(20*ms, clean)
	case "drive":
		return link(40*ms,
			leg(clean, 10*time.Second, 25),
			leg(harsh, 10*time.Second, 8),
			leg(Phase{Rate: rate, Outage: true}, 2*time.Second, -5),
			leg(clean, 8*time.Second, 25))
	case "tour":
		return link(100*ms, tour(rate)...)
	case "fading":
		return link(100*ms, fading(rate)...)
	case "jitter":
		return Profile{RTT: 40 * ms, Phases: lossless, OrderedJitter: 10 * ms}, nil
	case "bunched":
		return Profile{RTT: 40 * ms, Phases: lossless, Bunch: 10 * ms}, nil
	case "reordered":
		return Profile{RTT: 40 * ms, Phases: lossless, Reorder: 0.02}, nil
	case "mac":
		return shared(MAC{Retries: 7}, Phase{Rate: 12e6, Alpha: 0.03, Beta: 0.3})
	case "mac-slow":
		return shared(MAC{Retries: 7}, Phase{Rate: 6e6, Alpha: 0.03, Beta: 0.1})
	case "mac-no-retry":
		return shared(MAC{}, Phase{Rate: 12e6, Alpha: 0.03, Beta: 0.3})
	case "mac-pass":
		return shared(MAC{Retries: 7, RateControl: true, Others: 0.2}, pass()...)
	case "mac-gaps":
		return shared(MAC{Retries: 7}, gaps()...)
	case "lte":
		p, err := link(50*ms, lossless...)
		for side := 0; side < len(p.Schedules) && err == nil; side++ {
			p.Schedules[side], err = Cellular(5e6, uint64(side))
		}
		return p, err
	case "unequal":
		return Profile{RTT: 40 * ms, Phases: []Phase{{Rate: 20e6}}, RoadsideRate: 500e3}, nil
	case "fast":
		return Profile{RTT: 100 * ms, Phases: []Phase{{Rate: 200e6}}, Queue: 2000}, nil
	}
	return Profile{}, fmt.Errorf("emu: no link is named %q: choose near, far, harsh, clean, bulk, drive, tour, fading, "+
		"mac, mac-slow, mac-no-retry, mac-pass, mac-gaps, lte, jitter, bunched, reordered, unequal or fast", name)
}

func leg(p Phase, d time.Duration, sinr float64) Phase {
	p.Duration, p.Reading = d, radio.Reading{SINR: sinr, HasSINR: true}
	return p
}

// gaps leaves the coverage of roadside units three times a minute, with no warning.
func gaps() (phases []Phase) {
	for i, seconds := range []int{12, 3, 9, 5, 23, 8} {
		phases = append(phases, Phase{Duration: time.Duration(seconds) * time.Second, Rate: 12e6, Alpha: 0.03, Beta: 0.3, Outage: i%2 == 1})
	}
	return phases
}

// pass drives past a roadside unit, so that the SINR rises from 4 to 26 dB and falls again.
func pass() (phases []Phase) {
	const steps = 60
	for i := range steps {
		sinr := math.Round(15 - 11*math.Cos(2*math.Pi*float64(i)/steps))
		phases = append(phases, leg(Phase{Rate: 27e6, Alpha: 0.01, Beta: 0.3}, 500*time.Millisecond, sinr))
	}
	return phases
}
