package link

import (
	"time"

	"github.com/quic-go/quic-go/qlog"
	"github.com/quic-go/quic-go/qlogwriter"

	"github.com/bcdir/bcdir/agent/internal/decide/bbr"
)

// packet is a sent packet that asks for an acknowledgement.
type packet struct {
	bbr.Packet
	number    int64
	datagrams int
	data      bool // it carries something whose fate the caller waits for
	byV2      bool
	acked     bool
	rtt       time.Duration // if it was the newest in its acknowledgement
}

// AddProducer implements qlogwriter.Trace.
func (f *flow) AddProducer() qlogwriter.Recorder { return f }

// Close implements qlogwriter.Recorder.
func (f *flow) Close() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.closed = true
	f.stopProbing()
	return nil
}

// RecordEvent implements qlogwriter.Recorder. Packet events come on the
// connection's own goroutine, the only one that may touch its internals.
func (f *flow) RecordEvent(event qlogwriter.Event) {
	switch e := event.(type) {
	case qlog.PacketSent:
		f.charge(e.Raw.Length)
		f.airtime.reserve(e.Raw.Length - datagramBytes(e.Frames))
		if e.Header.PacketType == qlog.PacketType1RTT && !e.IsMTUProbePacket {
			f.locked(func(now time.Duration) { f.packetSent(now, &e) })
		}
	case qlog.ParametersSet:
		f.mu.Lock()
		if e.MaxIdleTimeout > 0 && (f.idleTimeout == 0 || e.MaxIdleTimeout < f.idleTimeout) {
			f.idleTimeout = e.MaxIdleTimeout
		}
		f.mu.Unlock()
	case qlog.PacketReceived:
		f.charge(e.Raw.Length)
		f.airtimeHeard(e.Frames)
		if e.Header.PacketType == qlog.PacketType1RTT {
			f.noteConfirmation(e.Frames)
			f.locked(func(now time.Duration) { f.packetReceived(now, e.Frames) })
		}
	case qlog.DatagramDropped:
		if e.Direction == qlog.DirectionSending {
			f.locked(func(time.Duration) {
				f.report(f.dequeue(), false)
				f.sizeAfterDrop()
			})
		}
	case qlog.SpuriousLoss:
		f.locked(func(now time.Duration) {
			path := f.radio.Estimate(now)
			f.reordering = max(f.reordering, min(e.TimeReordering-path.MinRTT, path.MinRTT/2+2*time.Millisecond))
		})
	}
}

func (f *flow) charge(size int) {
	if f.count != nil {
		f.count(size + ipOverhead)
	}
}

func datagramBytes(frames []qlog.Frame) (n int) {
	for _, frame := range frames {
		if datagram, ok := frame.Frame.(*qlog.DatagramFrame); ok {
			n += int(datagram.Length)
		}
	}
	return n
}

// locked runs handle once the handshake is over.
func (f *flow) locked(handle func(now time.Duration)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.conn != nil {
		handle(f.now())
	}
}

func (f *flow) noteConfirmation(frames []qlog.Frame) {
	for _, frame := range frames {
		switch frame.Frame.(type) {
		case *qlog.HandshakeDoneFrame, *qlog.AckFrame:
			if !f.confirmed.Swap(true) {
				f.locked(func(time.Duration) { f.signal() })
			}
		}
	}
}

func (f *flow) packetSent(now time.Duration, e *qlog.PacketSent) {
	if f.hook != nil {
		f.holdGate()
		f.sizeAfterSend(now, e.Header.DestConnectionID.Len())
	}
	p := packet{Packet: bbr.Packet{Sent: now, Size: e.Raw.Length + ipOverhead}, number: int64(e.Header.PacketNumber)}
	elicitsAck := false
	for _, frame := range e.Frames {
		switch frame.Frame.(type) {
		case *qlog.AckFrame:
			f.unacked, f.held = 0, false
			continue
		case *qlog.DatagramFrame:
			tag := f.dequeue()
			f.flying.push(tag)
			p.data = p.data || tag != 0
			p.datagrams++
		case *qlog.StreamFrame:
			p.data = true
		}
		elicitsAck = true
	}
	if !elicitsAck {
		return
	}
	if f.packets.len() == maxTracked {
		f.resolve(now)
	}
	p.byV2 = f.controller == BBR2
	f.packets.push(p)
	sent := &f.packets.all()[f.packets.len()-1].Packet // a pointer to p would move it to the heap
	if f.radio.Sent(sent); p.byV2 {
		f.v2.Sent(sent)
	}
	if !f.unanswered && !p.data {
		f.signal() // the peer's silence counts from now
	}
	f.noteSent(now, p.data)
	f.airtimeAsked(now)
}

// holdGate takes charge of a new connection, and again after the peer's address has changed.
func (f *flow) holdGate() {
	if !f.hook.hold() {
		return
	}
	if f.gated { // quic-go has gone back to the base size
		if f.mtu.suspended = 0; f.mtu.configured {
			f.searchFromBase()
		}
	} else if f.mtu.configured && !f.mtu.unproven {
		f.hook.resize(f.mtu.ceiling, f.mtu.ceiling)
	}
	f.gated = true
}

func (f *flow) packetReceived(now time.Duration, frames []qlog.Frame) {
	f.noteHeard(now)
	datagrams, small := false, false
	for _, frame := range frames {
		switch frame := frame.Frame.(type) {
		case *qlog.AckFrame:
			f.ackReceived(now, frame)
		case *qlog.DatagramFrame:
			datagrams, small = true, small || frame.Length < largeDatagram
		}
	}
	if datagrams {
		if f.takeDatagrams(); f.hook != nil {
			f.acknowledge(now, small)
		}
	}
}

// ackReceived settles, oldest first, every packet that ack gives the fate of.
func (f *flow) ackReceived(now time.Duration, ack *qlog.AckFrame) {
	largest := int64(ack.LargestAcked())
	ranges := ack.AckRanges // newest first
	var newest time.Duration
	open := f.packets.all()
	for i := 0; i < len(open) && open[i].number <= largest; i++ {
		p := &open[i]
		for int64(ranges[len(ranges)-1].Largest) < p.number {
			ranges = ranges[:len(ranges)-1]
		}
		if !p.acked && p.number >= int64(ranges[len(ranges)-1].Smallest) {
			p.acked, f.lastAck, f.unanswered = true, now, false
			if p.number == largest {
				p.rtt = f.roundTrip(now, p.Sent, ack.DelayTime)
			}
		}
		newest = p.Sent
	}
	if ack.ECNCE > f.marks {
		f.marks = ack.ECNCE
		f.radio.Marked()
	}
	for f.packets.len() > 0 {
		p := &f.packets.all()[0]
		if p.number > largest || !p.acked && newest-p.Sent < f.reordering {
			break
		}
		f.resolve(now)
	}
	if f.noteAck(now); f.hook != nil {
		f.sizeAfterAck()
	}
	f.signal()
}

// roundTrip leaves out the peer's delay in acknowledging, as far as that is believable.
func (f *flow) roundTrip(now, sent, ackDelay time.Duration) time.Duration {
	const maxAckDelay = 30 * time.Millisecond
	rtt := now - sent
	floor := min(rtt, f.radio.Estimate(now).MinRTT)
	return max(rtt-min(ackDelay, maxAckDelay), floor, time.Microsecond)
}

// resolve settles the oldest packet.
func (f *flow) resolve(now time.Duration) {
	p := &f.packets.all()[0]
	f.airtimeTimed(now, p)
	p.tell(now, f.radio)
	if p.byV2 {
		p.tell(now, f.v2)
	}
	if !p.acked && p.Sent >= f.lossRoundAt && p.Size >= largeDatagram {
		f.lossRounds++
		f.lossRoundAt = now
	}
	if size := p.Size - ipOverhead; p.acked {
		f.mtu.hole.arrival(now, size)
	} else if f.hook != nil && size <= max(f.hook.packetSize(), f.mtu.suspended) {
		f.mtu.hole.loss(size)
	}
	if p.data {
		f.awaited--
	}
	for range p.datagrams {
		f.report(f.flying.pop(), p.acked)
	}
	f.packets.pop()
}

func (p *packet) tell(now time.Duration, c bbr.Controller) {
	if p.acked {
		c.Acked(now, &p.Packet, p.rtt)
	} else {
		c.Lost(now, &p.Packet)
	}
}

func (f *flow) report(tag uint64, arrived bool) {
	if tag != 0 {
		f.fates = append(f.fates, Fate{tag, arrived})
		f.signal()
	}
}
