package rival

import (
	"bytes"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent/link"
)

func TestTheCodeRepairsAnyLossAndTheMirrorKeepsStep(t *testing.T) {
	const count, size = 40, 33
	random := rand.New(rand.NewPCG(1, 2))
	wasted := 0
	for range 100 {
		source := make([]byte, count*size)
		for i := range source {
			source[i] = byte(random.Uint32())
		}
		d, mirror, taken := newDecoder(count, size), newDecoder(count, 0), 0
		for i := 0; !d.done(); i++ {
			s := symbol{index: i / 2}
			if i%2 == 1 || s.index >= count {
				s = symbol{repair: true, index: i, end: count}
			}
			if random.IntN(3) == 0 {
				continue
			}
			p, ok := parsePacket(packet{4, 9, len(source), s, encode(s, source, size)}.append(nil))
			if !ok || p.symbol != s || p.ackEvery != 4 || p.message != 9 || p.size != len(source) {
				t.Fatalf("%+v became %+v", s, p)
			}
			d.add(p.symbol, p.data)
			mirror.add(s, nil)
			if taken++; mirror.rank() != d.rank() || mirror.solved != d.solved {
				t.Fatal("the mirror is out of step")
			}
		}
		if wasted += taken - count; !bytes.Equal(d.source, source) {
			t.Fatal("wrong bytes")
		}
	}
	if wasted > 4 {
		t.Errorf("100 blocks needed %d spare symbols", wasted)
	}
}

func TestChannelEstimatesLossAndBursts(t *testing.T) {
	var c channel
	now := time.Unix(0, 0)
	for i := range 3000 { // 10 s of nothing but loss, and then 20 s of 4 lost in 20
		c.observe(now.Add(time.Duration(i)*10*time.Millisecond), i >= 1000 && i%20 >= 4)
	}
	if c.loss != 0.2 || c.burst != 4 {
		t.Errorf("loss %v, burst %v", c.loss, c.burst)
	}
}

// drain returns all that a plan would send now, and how much of it is repair.
func drain(p plan, v view) (all []symbol, repairs int) {
	for s, _, ok := p.next(v); ok; s, _, ok = p.next(v) {
		if all = append(all, s); s.repair {
			repairs++
		}
	}
	return all, repairs
}

func settle(m *message, p plan, symbols []symbol, lost int) {
	for i, s := range symbols {
		if i >= lost {
			m.mirror.add(s, nil)
		}
		p.settled(s)
	}
}

func TestFlECProtectsTheTailAndThenRepairsWhatIsMissing(t *testing.T) {
	m, v := &message{mirror: newDecoder(50, 0)}, view{channel: &channel{loss: 0.1, burst: 3}, last: true}
	p := FlEC{Gain: 1}.plan(m)
	first, repairs := drain(p, v)
	if len(first) != 56 || repairs != 6 { // 1 + 0.1 × 50
		t.Fatalf("sent %d, with %d repairs", len(first), repairs)
	}
	settle(m, p, first, 10)
	second, repairs := drain(p, v)
	if settle(m, p, second, 0); len(second) != 4 || repairs != 4 || !m.mirror.done() {
		t.Errorf("then sent %d, with %d repairs", len(second), repairs)
	}
}

func TestHairpinAddsParityAsTheDeadlineNears(t *testing.T) {
	v := view{channel: &channel{loss: 0.1}, path: link.Path{Rate: 1e9, RTT: 20 * time.Millisecond}}
	m := &message{mirror: newDecoder(50, 0), deadline: v.now.Add(time.Second)}
	p := (&Hairpin{Block: 128, Lambda: 1e-4, Reserve: 1}).plan(m)
	first, repairs := drain(p, v)
	if len(first) != 50 || repairs != 0 {
		t.Fatalf("with time to spare it sent %d, with %d parity", len(first), repairs)
	}
	settle(m, p, first, 5)
	v.now = m.deadline.Add(-30 * time.Millisecond)
	if second, repairs := drain(p, v); len(second)-repairs != 5 || repairs < 5 {
		t.Errorf("at its last chance it sent %d, with %d parity", len(second), repairs)
	}
}

func TestParityTableMatchesAClosedForm(t *testing.T) {
	// One packet with k parity is lost with chance p^(k+1). At p = 0.1 and a price
	// of 0.002, the last round takes k = 2 and costs 0.005, and the one before it k = 0.
	table := newParityTable(0.1, 0.002, 2)
	for chances, want := range map[int]choice{1: {2, 0.005, true}, 2: {0, 0.0005, true}} {
		if got := table.best(chances, 1); got.parity != want.parity || math.Abs(got.cost-want.cost) > 1e-12 {
			t.Errorf("with %d chances: got %+v, want %+v", chances, got, want)
		}
	}
	// Two packets and one parity fail if two of the three are lost.
	if got := newParityTable(0.1, 0.1, 2).best(1, 2); got.parity != 1 || math.Abs(got.cost-0.128) > 1e-12 {
		t.Errorf("got %+v", got)
	}
}
