package rival

import "github.com/bcdir/bcdir/agent/link"

// maxOpen bounds the messages that a sender has under way, and so those that a
// receiver remembers. It divides 65,536.
const maxOpen = 256

// Receive delivers the objects that come on conn, until it ends. It sends
// nothing, since QUIC's own ACKs tell the sender what has arrived.
func Receive(conn *link.Conn, deliver func(object []byte)) {
	var slots [maxOpen]struct {
		used    bool
		message uint16
		decoder *decoder // nil once delivered
	}
	for {
		var datagram []byte
		select {
		case datagram = <-conn.Datagrams():
			if datagram == nil { // the connection has ended
				return
			}
		case <-conn.Done():
			return
		}
		p, ok := parsePacket(datagram)
		if !ok {
			continue
		}
		slot, count := &slots[p.message%maxOpen], pieces(p.size, len(p.data))
		if !slot.used || int16(p.message-slot.message) > 0 {
			slot.used, slot.message, slot.decoder = true, p.message, newDecoder(count, len(p.data))
			conn.AckEvery(p.ackEvery)
		}
		d := slot.decoder
		if d == nil || slot.message != p.message || d.size != len(p.data) || len(d.known) != count {
			continue
		}
		if d.add(p.symbol, p.data); d.done() {
			slot.decoder = nil
			deliver(d.source[:p.size])
		}
	}
}
