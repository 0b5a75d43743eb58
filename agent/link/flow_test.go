package link

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/quic-go/quic-go/qlog"

	"github.com/bcdir/bcdir/agent/internal/decide/bbr"
)

// bareFlow has no connection, and a timer that does nothing.
func bareFlow(t *testing.T, stalls *atomic.Int32) *flow {
	f := newFlow(&limiter{rate: 10e6}, stalls, 1500)
	f.radio, f.timer = bbr.NewRadio(0, 10e6/8, time.Millisecond), time.NewTimer(time.Hour)
	t.Cleanup(f.stopProbing)
	return f
}

func TestASentPacketAllocatesNothing(t *testing.T) {
	f := bareFlow(t, new(atomic.Int32))
	e := &qlog.PacketSent{Frames: []qlog.Frame{{Frame: &qlog.StreamFrame{}}}}
	if n := testing.AllocsPerRun(500, func() { f.packetSent(time.Second, e) }); n != 0 {
		t.Errorf("it allocates %v times", n)
	}
}

func TestStalledConnectionsShareOneRateOfProbes(t *testing.T) {
	const now = 5 * time.Second
	var stalls atomic.Int32
	var flows []*flow
	for n := range 4 {
		f := bareFlow(t, &stalls)
		f.awaited, f.lastProbe, f.timerAt = 1, now, time.Hour
		f.countStall(true)
		flows = append(flows, f)
		if gap, want := flows[0].nextProbe(now)-now, time.Duration(n+1)*maxProbeGap; gap != want {
			t.Errorf("with %d stalled, the gap is %v, and should be %v", n+1, gap, want)
		}
	}
	if flows[0].noteHeard(now); flows[0].timerAt != now+maxProbeGap {
		t.Errorf("a peer that is heard again is probed after %v", flows[0].timerAt-now)
	}
	if err := flows[1].Close(); err != nil || stalls.Load() != 2 {
		t.Errorf("with one back and one closed, %d of 4 count as stalled: %v", stalls.Load(), err)
	}
}
