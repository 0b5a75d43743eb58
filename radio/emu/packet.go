package emu

import (
	"net/netip"
	"time"
)

const maxSpare = 1024 // packets kept for reuse

// packet has one owner at a time: a direction's queue, the flights, an
// endpoint's queue or the spares.
type packet struct {
	payload []byte
	from    *Conn
	to      netip.AddrPort
	socket  *Conn // the multicast socket that this copy of a multicast packet is for
	ecn     ecn
	written time.Duration
	start   time.Duration // of its transmission
	arrival time.Duration // without extra delays until it flies
	serial  uint64        // keeps the order of flights that arrive together
	next    *packet       // in a queue
}

func (l *Link) newPacket(from *Conn, to netip.AddrPort, payload []byte) *packet {
	var p *packet
	if last := len(l.spare) - 1; last >= 0 {
		p, l.spare = l.spare[last], l.spare[:last]
	} else {
		p = new(packet)
	}
	*p = packet{payload: append(p.payload[:0], payload...), from: from, to: to}
	return p
}

// copyFor copies a packet that is on the air. The socket is nil unless the packet is multicast.
func (l *Link) copyFor(socket *Conn, p *packet) *packet {
	twin := l.newPacket(p.from, p.to, p.payload)
	twin.socket, twin.ecn, twin.start, twin.arrival = socket, p.ecn, p.start, p.arrival
	return twin
}

func (l *Link) recycle(p *packet) {
	if len(l.spare) < maxSpare {
		l.spare = append(l.spare, p)
	}
}

// queue is first in, first out.
type queue struct {
	head, tail *packet
	length     int
}

func (q *queue) push(p *packet) {
	if q.head == nil {
		q.head = p
	} else {
		q.tail.next = p
	}
	q.tail = p
	q.length++
}

func (q *queue) pop() *packet {
	p := q.head
	q.head, p.next = p.next, nil
	q.length--
	return p
}

// flights is a heap of packets, the next to arrive first.
type flights []*packet

func (f flights) Len() int      { return len(f) }
func (f flights) Swap(i, j int) { f[i], f[j] = f[j], f[i] }
func (f *flights) Push(p any)   { *f = append(*f, p.(*packet)) }

func (f flights) Less(i, j int) bool {
	return f[i].arrival < f[j].arrival || f[i].arrival == f[j].arrival && f[i].serial < f[j].serial
}

func (f *flights) Pop() any {
	last := len(*f) - 1
	p := (*f)[last]
	(*f)[last] = nil
	*f = (*f)[:last]
	return p
}
