package peer

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/cast"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
)

// Overheard keeps the latest symbols that came by multicast, still sealed. Each peer's loop
// opens those that it has a key for. The zero value is ready for use.
type Overheard struct {
	// Bytes counts the packets that were opened.
	Bytes atomic.Uint64

	mu        sync.Mutex
	packets   []overheard // packet n is at n % cast.KeptPackets
	count     uint64
	listeners []*listener
}

type overheard struct {
	packet []byte
	at     time.Duration
}

// listener is a broadcast part that is being received.
type listener struct {
	*cast.Listener
	wake        chan<- struct{}
	next, fresh uint64 // the next packet to look at, and the first that came after the Data Header
	done        bool   // the part is whole, or has ended
}

// Hear copies a packet, and reports whether it is a symbol.
func (o *Overheard) Hear(now time.Duration, packet []byte) bool {
	id, ok := cast.PartOf(packet)
	if !ok {
		return false
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.packets) < cast.KeptPackets {
		o.packets = append(o.packets, overheard{packet: make([]byte, 0, cast.MaxPacket)})
	}
	slot := &o.packets[o.count%cast.KeptPackets]
	*slot, o.count = overheard{append(slot.packet[:0], packet...), now}, o.count+1
	for _, l := range o.listeners {
		if l.ID == id {
			task.Notify(l.wake)
		}
	}
	return true
}

// open decrypts the listener's next symbol into buffer, if there is one.
func (o *Overheard) open(l *listener, buffer []byte) (symbol cast.Symbol, ok bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for l.next = max(l.next, o.count-uint64(len(o.packets))); l.next < o.count && !ok; l.next++ {
		slot := &o.packets[l.next%cast.KeptPackets]
		if symbol, ok = l.Open(buffer, slot.packet); ok {
			l.Count(slot.at, &symbol, l.next >= l.fresh)
			o.Bytes.Add(uint64(len(slot.packet)))
		}
	}
	return symbol, ok
}

func (o *Overheard) remove(l *listener) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.listeners = slices.DeleteFunc(o.listeners, func(other *listener) bool { return other == l })
}

func (r *receiver) startListening(h *wire.Header) {
	o := &r.peer.node.Overheard
	o.mu.Lock()
	defer o.mu.Unlock()
	l := &listener{Listener: cast.NewListener(h), wake: r.peer.wake, fresh: o.count}
	o.listeners, r.listeners = append(o.listeners, l), append(r.listeners, l)
}

func (r *receiver) listener(first uint64) *listener {
	for _, l := range r.listeners {
		if l.First() == first && !l.done {
			return l
		}
	}
	return nil
}

// stopListening returns the part's listener, or nil if it is not broadcast.
func (r *receiver) stopListening(first uint64) *listener {
	l := r.listener(first)
	if l != nil {
		l.done = true
		r.peer.node.Overheard.remove(l)
	}
	return l
}

// listen takes the symbols that have come by multicast.
func (r *receiver) listen(now time.Duration) {
	if r.listeners = slices.DeleteFunc(r.listeners, func(l *listener) bool { return l.done }); len(r.listeners) == 0 {
		return
	}
	path := r.bond.paths[0]
	for _, other := range r.bond.paths {
		if !other.absent && (path.absent || other.before(path)) {
			path = other
		}
	}
	for _, l := range r.listeners {
		for !l.done {
			s, ok := r.peer.node.Overheard.open(l, path.buffer)
			if !ok {
				break
			}
			r.bond.heard(now, path) // Reports go by the nearest path
			// Any member can seal a symbol, so one that does not fit is no fault of this peer's.
			_ = r.Overheard(now, l.First(), int(s.Block), s.ID, s.Data)
		}
	}
}

func (r *receiver) poll(now time.Duration, poll wire.Poll) {
	if l := r.listener(poll.First); l != nil && poll.Sent > 0 {
		l.Poll(poll.Sent)
	}
	r.Poll(now, poll)
}

// control returns the Report, Result or NACK that is due, or else nil and when one will be.
func (r *receiver) control(now time.Duration, buffer []byte) (datagram []byte, wake time.Duration) {
	for _, l := range r.listeners {
		if report, due := l.Due(); due && !l.done {
			report.Deficits = r.Deficits(l.First())
			return report.Append(buffer), now
		}
	}
	return r.Control(now, buffer)
}
