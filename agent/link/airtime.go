package link

import (
	"sync"
	"time"
)

const (
	// What an 802.11p frame adds to an IP packet: its headers, and its preamble.
	frameOverhead = 38
	preamble      = 40 * time.Microsecond
	// airtimeCredit is how much unused time may be caught up on.
	airtimeCredit = 20 * time.Millisecond
)

// airtime holds a whole node to a duty cycle. Data waits its turn. Control and
// acknowledgements go at once and are paid for by later data; if they alone
// overdraw the account, the socket drops them.
type airtime struct {
	rate float64 // the radio's, in bit/s

	mu      sync.Mutex
	duty    float64   // zero for no limit
	planned time.Time // when all that connections have released is paid for
	written time.Time // the same, for what reached the socket
}

func (a *airtime) set(duty float64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.duty = duty; duty == 0 {
		a.planned, a.written = time.Time{}, time.Time{}
	}
}

// cost is how long it takes to earn the airtime of so many packets and UDP bytes.
func (a *airtime) cost(packets, bytes int) time.Duration {
	seconds := float64(8*(bytes+packets*(ipOverhead+frameOverhead)))/a.rate + float64(packets)*preamble.Seconds()
	return time.Duration(seconds / a.duty * float64(time.Second))
}

func charge(account *time.Time, now time.Time, cost time.Duration) {
	if earliest := now.Add(-airtimeCredit); account.Before(earliest) {
		*account = earliest
	}
	*account = account.Add(cost)
}

// spend pays for what a connection is about to send.
func (a *airtime) spend(packets, bytes int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.duty > 0 {
		charge(&a.planned, time.Now(), a.cost(packets, bytes))
	}
}

// wait is how long data must wait.
func (a *airtime) wait() time.Duration {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.duty == 0 {
		return 0
	}
	return max(time.Until(a.planned), 0)
}

// limit caps a rate, in bit/s, at what the duty cycle leaves.
func (a *airtime) limit(rate float64) float64 {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.duty == 0 {
		return rate
	}
	const packet = 1500
	return min(rate, 8*packet/a.cost(1, packet-ipOverhead).Seconds())
}

// admit pays for a write to the socket, unless the account is too far overdrawn.
func (a *airtime) admit(bytes int) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.duty == 0 {
		return true
	}
	const packet, overdraft = 1500 - ipOverhead, 8
	now := time.Now()
	if a.written.Sub(now) > airtimeCredit+a.cost(overdraft, overdraft*packet) {
		return false
	}
	charge(&a.written, now, a.cost((bytes+packet-1)/packet, bytes)) // offloaded writes hold several
	return true
}

// slower is how many more bytes would take as long at the radio's rate, as a packet does at a basic rate.
func (a *airtime) slower(bytes int, basicRate float64) int {
	return int(float64(bytes+ipOverhead+frameOverhead) * max(a.rate/basicRate-1, 0))
}

// surcharge pays for the time that a multicast packet took beyond that of any other.
func (a *airtime) surcharge(bytes int, basicRate float64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.duty > 0 {
		now, cost := time.Now(), a.cost(0, a.slower(bytes, basicRate))
		charge(&a.planned, now, cost)
		charge(&a.written, now, cost)
	}
}

func (a *airtime) multicastCost(bytes int, basicRate float64) time.Duration {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.duty == 0 {
		return 0
	}
	return a.cost(1, bytes+a.slower(bytes, basicRate))
}
