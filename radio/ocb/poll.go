package ocb

import (
	"net/netip"
	"time"

	"github.com/bcdir/bcdir/radio"
)

// poller is the state of the one goroutine that talks to the kernel.
type poller struct {
	config Config
	dial   func() (kernel, error)

	kernel       kernel // nil after a fault
	link         link
	found, ruled time.Time // when the interface and the rules were last checked
	neighbours   map[netip.Addr]mac
	survey       survey          // the previous one
	stations     map[mac]station // as they were then
}

// reset starts afresh, with new sockets: a request that timed out may yet be answered.
func (p *poller) reset() {
	if p.kernel != nil {
		p.kernel.close()
	}
	*p = poller{config: p.config, dial: p.dial}
}

func (p *poller) poll() (s snapshot) {
	if s.err = p.maintain(); s.err == nil {
		s = p.read()
	}
	if s.err != nil {
		p.reset()
	}
	return s
}

func (p *poller) maintain() (err error) {
	if time.Since(p.found) < findEvery {
		return nil
	}
	if p.kernel == nil {
		if p.kernel, err = p.dial(); err != nil {
			return err
		}
	}
	l, err := p.kernel.find(p.config.Interface)
	if err != nil {
		return err
	}
	if l.index != p.link.index || l.frequency != p.link.frequency || !p.config.settled(l) || time.Since(p.ruled) >= rulesEvery {
		if l, err = p.config.setUp(p.kernel, l); err != nil {
			return err
		}
		p.ruled = time.Now()
	}
	if l.index != p.link.index || l.frequency != p.link.frequency {
		p.survey = survey{}
	}
	p.link, p.found = l, time.Now()
	p.neighbours, err = p.kernel.neighbours(l)
	return failed("reading its neighbours", err)
}

func (p *poller) read() snapshot {
	stations, err := p.kernel.stations(p.link)
	if err != nil {
		return snapshot{err: failed("reading its stations", err)}
	}
	now := time.Now()
	survey, err := p.kernel.survey(p.link)
	if err != nil {
		return snapshot{err: failed("reading its survey", err)}
	}
	s := snapshot{channel: load(p.survey, survey), peers: map[netip.Addr]sample{}}
	s.channel.Airtime, s.channel.HasAirtime = survey.sending, survey.sending > 0
	p.survey, s.crowded = survey, len(stations) >= maxStations
	noise := survey.noise
	if noise >= 0 && p.config.Noise != nil {
		noise = *p.config.Noise
	}
	for ip, address := range p.neighbours {
		peer, known := stations[address]
		if !known {
			continue
		}
		reading := frames(p.stations[address].sending, peer.sending)
		if peer.signal < 0 && noise < 0 {
			reading.SINR, reading.HasSINR = float64(peer.signal-noise), true
		}
		s.peers[ip] = sample{reading, now.Add(-peer.silent)}
	}
	p.stations = stations
	return s
}

// frames tells how sending went between two polls. Counters that stand still, or have started again, tell nothing.
func frames(before, after sending) radio.Reading {
	r := radio.Reading{Bitrate: after.bitrate}
	if r.HasRetries = before.counted && after.counted && after.packets > before.packets && after.retries >= before.retries; r.HasRetries {
		retries := float64(after.retries - before.retries)
		r.Retries = retries / (retries + float64(after.packets-before.packets))
	}
	return r
}

// load is the busy share between two surveys. Counters that stand still, or
// have started again, tell nothing.
func load(before, after survey) radio.Reading {
	if !before.timed || !after.timed || after.total <= before.total || after.busy < before.busy {
		return radio.Reading{}
	}
	return radio.Reading{Load: min(1, float64(after.busy-before.busy)/float64(after.total-before.total)), HasLoad: true}
}
