package cast

import (
	"bytes"
	"encoding/hex"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

const ms = time.Millisecond

var (
	sampleKey    = [32]byte{0: 1, 31: 2}
	sampleSymbol = Symbol{Sequence: 300, Ask: 5, Block: 2, ID: 130, Data: []byte("data")}
)

func golden(t testing.TB) []byte {
	text, err := os.ReadFile("testdata/symbol-v1.hex")
	if err != nil {
		t.Fatal(err)
	}
	packet, err := hex.DecodeString(strings.TrimSpace(string(text)))
	if err != nil {
		t.Fatal(err)
	}
	return packet
}

func TestGoldenSymbol(t *testing.T) {
	c, packet := NewCipher(sampleKey), golden(t)
	if got := c.Seal(nil, sampleSymbol); !bytes.Equal(got, packet) {
		t.Errorf("it is sealed as %x", got)
	}
	if got, ok := c.Open(nil, packet); !ok || !reflect.DeepEqual(got, sampleSymbol) {
		t.Errorf("it opens as %+v, %v", got, ok)
	}
}

// Only what the key's holder sealed opens.
func FuzzOpen(f *testing.F) {
	packet := golden(f)
	for i := range packet {
		altered := bytes.Clone(packet)
		altered[i] ^= 1
		f.Add(altered)
		f.Add(packet[:i])
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		if _, ok := NewCipher(sampleKey).Open(nil, b); ok != bytes.Equal(b, packet) {
			t.Fatalf("%x opens: %v", b, ok)
		}
	})
}

// start gives a sender one part, with members on a flat link.
func start(size, members int) (*Sender, *Part, []*Member) {
	s, p := NewSender(10e6), NewPart(make([]byte, size), 1400, wire.Group{Key: sampleKey}, Never, false, members)
	s.Add(p)
	var all []*Member
	for range members {
		all = append(all, p.Join(0, &Receiver{Unicast: 1300 * time.Microsecond, MinRTT: 4 * ms, RTT: 5 * ms}, func() {}))
	}
	return s, p, all
}

// Whatever its members report, a part ends, within its ids and at a rate within bounds.
func FuzzReports(f *testing.F) {
	f.Add((&wire.Report{Latest: 12, Reception: wire.Reception{Heard: 9, Lost: 3, Bursts: 1}, Asked: true, Steps: 7, Span: 9 * ms, Deficits: [16]uint8{60}}).Append(nil), uint8(20))
	f.Add((&wire.Report{Latest: 9, Asked: true, Steps: 8, Deficits: [16]uint8{255, 255}}).Append(nil), uint8(9))
	f.Add((&wire.Report{Polled: 60000}).Append(nil), uint8(1))
	f.Fuzz(func(t *testing.T, datagram []byte, every uint8) {
		report, err := wire.ParseReport(datagram)
		if err != nil {
			return
		}
		s, p, members := start(100_000, 3)
		for now, steps := time.Duration(0), 1; len(p.members) > 0; steps++ {
			_, wake, err := s.Next(now, nil)
			if err != nil || wake == Never && len(p.members) > 0 || now > time.Minute || steps > 10_000 || len(p.log) > wire.IDs {
				t.Fatalf("at %v, after %d steps and %d symbols: %v", now, steps, len(p.log), err)
			}
			if now = max(now, min(wake, now+time.Second)); steps%(int(every)+1) == 0 {
				s.Report(now, members[steps%len(members)], &report)
			}
			if rate := s.pacer.rate; !(rate >= s.pacer.least && rate <= s.pacer.most) {
				t.Fatalf("the rate is %v", rate)
			}
		}
	})
}

func TestARestedSenderStartsByTheChannelsLoad(t *testing.T) {
	gap := func(load float64) time.Duration {
		s, _, _ := start(100_000, 3)
		s.Conditions = Conditions{Load: load, HasLoad: true}
		now := time.Duration(0)
		for s.pacer.count < 10 {
			_, now, _ = s.Next(now, nil)
		}
		return now
	}
	if idle, busy := gap(0), gap(0.5); busy < idle*18/10 {
		t.Errorf("ten symbols take %v on an idle channel, and %v on a busy one", idle, busy)
	}
}

func TestOneMemberCannotSetTheRate(t *testing.T) {
	p, c := newPacer(12e6), &Conditions{}
	for i := range int64(60) {
		a := answer{count: 12 * (i + 1), rtt: 4 * ms, delay: 6 * ms, left: p.rate, arrived: min(p.rate, 400)}
		if i%3 == 2 {
			a.delay, a.arrived, a.loss = time.Second, 1, 1
		}
		p.count = a.count
		p.take(time.Duration(i)*30*ms, a, c)
	}
	if p.rate < 360 || p.rate > 440 {
		t.Errorf("the rate is %.0f packets a second, and the channel carries 400", p.rate)
	}
}

func TestSymbolsCostNoAllocation(t *testing.T) {
	s, _, _ := start(wire.MaxPart, 8)
	now, buffer := time.Duration(0), make([]byte, MaxPacket)
	if allocations := testing.AllocsPerRun(1000, func() { _, now, _ = s.Next(now, buffer) }); allocations > 0 {
		t.Errorf("each step allocates %v times", allocations)
	}
}

// run drives a sender until it has sent so many packets, and returns when that was. Each follows every packet.
func run(t *testing.T, s *Sender, packets int64, each func(now time.Duration)) (now time.Duration) {
	for s.pacer.count < packets {
		packet, wake, err := s.Next(now, nil)
		if now = wake; err != nil || wake == Never {
			t.Fatalf("it stopped after %d packets: %v", s.pacer.count, err)
		} else if packet != nil {
			each(now)
		}
	}
	return now
}

func TestReportsThatNobodyAskedForDoNotSlowABroadcast(t *testing.T) {
	s, _, _ := start(wire.MaxPart, 8)
	usual := run(t, s, 60, func(time.Duration) {})
	for name, lie := range map[string]wire.Report{
		"as if polled": {Polled: 1},
		"as if asked":  {Asked: true, Steps: leastSteps, Span: time.Second},
	} {
		s, p, members := start(wire.MaxPart, 8)
		s.pacer.take(0, answer{count: 1, rtt: 4 * ms, left: s.pacer.rate, arrived: s.pacer.rate}, &s.Conditions) // the first ever counts alone
		took := run(t, s, 60, func(now time.Duration) {
			lie.Latest, lie.Heard, lie.Deficits = len(p.log), len(p.log), [16]uint8{100}
			for range 20 {
				s.Report(now, members[7], &lie)
			}
		})
		if took > usual*11/10 || s.pacer.answers != 1+min(lie.Steps, 1) {
			t.Errorf("%s: 60 packets took %v instead of %v, and %d answers counted", name, took, usual, s.pacer.answers)
		}
	}
}

func TestADeadlineDoesNotWaitForAMissingMemberBehindBulk(t *testing.T) {
	s, _, members := start(wire.MaxPart, 3)
	urgent := NewPart(make([]byte, 100_000), 1400, wire.Group{Key: [32]byte{3}}, time.Second, true, 3)
	s.Add(urgent)
	for _, m := range members[:2] {
		urgent.Join(0, m.Receiver, func() {})
	}
	if took := run(t, s, 40, func(time.Duration) {}); len(urgent.log) == 0 || urgent.log[0].at > 2*gatherPatience {
		t.Errorf("after %v, %d of its symbols have gone", took, len(urgent.log))
	}
}

func TestALowRateIsForgottenOnlyAfterARest(t *testing.T) {
	p := newPacer(10e6)
	p.rate, p.sentAt = p.least, time.Minute
	if p.rest(time.Minute + restAfter/2); p.rate != p.least {
		t.Errorf("after a short pause the rate is %.0f, and should still be %.0f", p.rate, p.least)
	}
	if p.rest(time.Minute + restAfter); p.rate != p.start {
		t.Errorf("after a rest the rate is %.0f, and should be %.0f again", p.rate, p.start)
	}
}
