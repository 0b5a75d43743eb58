package link

import "context"

// impatient makes quic-go return at once when it has no datagram. A cancelled
// context would not do, since quic-go would then keep those that it has.
type impatient struct{ context.Context }

var closedChannel = func() chan struct{} {
	c := make(chan struct{})
	close(c)
	return c
}()

func (impatient) Done() <-chan struct{} { return closedChannel }

var noWait context.Context = impatient{context.Background()}

// takeDatagrams empties quic-go's receive queue, since that drops what it has
// already acknowledged. It runs as each packet arrives, so no goroutine has to be
// woken for it. What does not fit stays there until the next packet.
func (f *flow) takeDatagrams() {
	for !f.drained && len(f.datagrams) < cap(f.datagrams) {
		datagram, _ := f.conn.ReceiveDatagram(noWait)
		if datagram == nil {
			return
		}
		if len(datagram) == 0 || datagram[0] != probeType {
			f.datagrams <- datagram
			f.signal()
		}
	}
}

func (f *flow) endDatagrams() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.takeDatagrams()
	f.drained = true
	close(f.datagrams)
	f.signal()
}
