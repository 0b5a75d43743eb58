package link

import (
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/airtime"
	"github.com/bcdir/bcdir/radio"
)

// limiter puts an endpoint's sockets and connections under one account of airtime.
// With no limit in force it keeps none, and takes no lock.
type limiter struct {
	rate    float64     // the radio's nominal one, in bit/s
	radio   radio.Radio // may be nil
	limited atomic.Bool

	mu      sync.Mutex
	epoch   time.Time
	account *airtime.Account // nil with no limit
	used    time.Duration    // under earlier limits
	auditor *time.Timer
	closed  bool
}

// set changes the duty cycle. Zero lifts the limit.
func (l *limiter) set(duty float64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.closed:
		return
	case duty > 0 && l.account == nil:
		l.epoch, l.account = time.Now(), airtime.New(l.rate, l.read)
		l.limited.Store(true) // first, or the audit could find no limit and never run again
		l.auditor = time.AfterFunc(0, l.audit)
	case duty == 0 && l.account != nil:
		l.used, l.account = l.used+l.account.Used(), nil
		l.limited.Store(false)
		l.auditor.Stop()
	}
	if duty > 0 {
		l.account.SetDuty(time.Since(l.epoch), duty)
	}
}

func (l *limiter) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed = true; l.auditor != nil {
		l.auditor.Stop()
	}
}

func (l *limiter) read(station netip.AddrPort) radio.Reading {
	switch {
	case l.radio == nil:
		return radio.Reading{}
	case !station.IsValid():
		return l.radio.Read(nil)
	}
	return l.radio.Read(net.UDPAddrFromAddrPort(station))
}

// with runs use if a limit is in force.
func (l *limiter) with(use func(a *airtime.Account, now time.Duration)) {
	if !l.limited.Load() {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.account != nil {
		use(l.account, time.Since(l.epoch))
	}
}

func (l *limiter) audit() {
	l.with(func(a *airtime.Account, now time.Duration) {
		if a.Audit(now); !l.closed {
			l.auditor.Reset(airtime.AuditEvery)
		}
	})
}

// stationOf gives every address that is not UDP's the same station.
func stationOf(address net.Addr) netip.AddrPort {
	if udp, ok := address.(*net.UDPAddr); ok && udp != nil {
		return addressKey(udp)
	}
	return netip.AddrPortFrom(netip.IPv6Unspecified(), 0)
}

func (l *limiter) reserve(bytes int) {
	l.with(func(a *airtime.Account, now time.Duration) { a.Reserve(now, bytes) })
}

func (l *limiter) wait() (wait time.Duration) {
	l.with(func(a *airtime.Account, now time.Duration) { wait = a.Wait(now) })
	return wait
}

func (l *limiter) interval(to net.Addr, bytes int) (interval time.Duration) {
	l.with(func(a *airtime.Account, now time.Duration) { interval = a.Interval(now, stationOf(to), bytes) })
	return interval
}

func (l *limiter) admit(to net.Addr, bytes int) bool {
	admitted := true
	l.with(func(a *airtime.Account, now time.Duration) { admitted = a.Admit(now, stationOf(to), bytes) })
	return admitted
}

// LimitAirtime holds all that the endpoint sends to a share of the time. Zero lifts the limit.
func (e *Endpoint) LimitAirtime(duty float64) { e.airtime.set(duty) }

// AirtimeUsed returns the air that the endpoint has used while under a limit, and whether
// the driver of Config.Radio is measuring that. Otherwise it is an estimate that errs high.
func (e *Endpoint) AirtimeUsed() (used time.Duration, measured bool) {
	l := &e.airtime
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.account == nil {
		return l.used, false
	}
	return l.used + l.account.Used(), l.account.Measured()
}

// AirtimeWait returns how long the limit makes the next packet of WriteTo wait, and the time
// that it takes to earn one of so many bytes. Without a limit both are zero.
func (e *Endpoint) AirtimeWait(to net.Addr, bytes int) (wait, interval time.Duration) {
	return e.airtime.wait(), e.airtime.interval(to, bytes)
}
