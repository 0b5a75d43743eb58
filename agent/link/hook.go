package link

import (
	"cmp"
	"fmt"
	"reflect"
	"sync/atomic"
	"unsafe"

	"github.com/quic-go/quic-go/qlog"
	"github.com/quic-go/quic-go/testutils/simnet"
)

// hook reaches the private fields of a quic-go connection that it has no hook
// for. All use of reflect and unsafe is in this file. Every step checks the field's
// type first, so an upgrade that moves one gives an error and Reno, not a crash.
// Only the connection's own goroutine may call its methods, except limitDatagrams, and ackDelay is atomic too.
type hook struct {
	// hold puts the gate in the place of the congestion controller, unless it is
	// there, and reports whether it did. A path migration puts a new Reno back.
	hold func() bool
	// unacked is quic-go's count of packets since its last ACK. It sends one at 2.
	unacked *int
	// ackQueued makes quic-go put an ACK in its next packet, if it has anything new to acknowledge.
	ackQueued *bool
	// packetSize is the largest UDP payload that quic-go sends.
	packetSize func() int
	// resize sets that size, and has quic-go probe for a larger one up to most.
	resize func(size, most int)
	// maxDatagram is the largest datagram that quic-go queues.
	maxDatagram *atomic.Uint32
	// ackDelay is the peer's max_ack_delay in nanoseconds, which QUIC adds to its probe timeout.
	ackDelay *atomic.Int64
}

// newHook changes nothing, and reads only fields that the handshake has settled.
func newHook(f *flow) (*hook, error) {
	conn := reflect.ValueOf(f.conn)
	slot, slotErr := privateField(conn, reflect.Interface, "sentPacketHandler", "congestion")
	count, countErr := privateField(conn, reflect.Int, "receivedPacketHandler", "appDataPackets", "ackElicitingPacketsReceivedSinceLastAck")
	queued, queuedErr := privateField(conn, reflect.Bool, "receivedPacketHandler", "appDataPackets", "ackQueued")
	finder, finderErr := privateField(conn, reflect.Pointer, "mtuDiscoverer")
	limit, limitErr := privateField(conn, reflect.Struct, "maxPayloadSizeEstimate")
	delay, delayErr := privateField(conn, reflect.Struct, "rttStats", "maxAckDelay")
	if err := cmp.Or(slotErr, countErr, queuedErr, finderErr, limitErr, delayErr); err != nil {
		return nil, err
	}
	g := &hook{unacked: (*int)(count.Addr().UnsafePointer()), ackQueued: (*bool)(queued.Addr().UnsafePointer())}
	if g.maxDatagram, _ = limit.Addr().Interface().(*atomic.Uint32); g.maxDatagram == nil {
		return nil, fmt.Errorf("this quic-go has another datagram limit: %v", limit.Type())
	}
	if g.ackDelay, _ = delay.Addr().Interface().(*atomic.Int64); g.ackDelay == nil {
		return nil, fmt.Errorf("this quic-go has another delay for acknowledgements: %v", delay.Type())
	}
	// quic-go's methods use three internal types. These public declarations have
	// them, and type inference does the rest.
	return g, bind(g, f, slot, finder, zeroOf((*simnet.SimConn).ReadPacket).RcvTime, qlog.PacketHeader{}.PacketNumber, qlog.MaxDataFrame{}.MaximumData)
}

func (g *hook) limitDatagrams(size int) { g.maxDatagram.Store(uint32(size)) }

// ack decides whether the packet now being received is acknowledged at once.
func (g *hook) ack(now bool) {
	*g.unacked = 0
	if now {
		*g.unacked = 1
	}
}

func zeroOf[Receiver, Result any](func(Receiver) (Result, error)) (zero Result) { return zero }

// mtuFinder is quic-go's search for the path's MTU.
type mtuFinder[Time, Bytes ~int64] interface {
	CurrentSize() Bytes
	Reset(start, most Bytes)
	Start(now Time)
}

func bind[Time, Number, Bytes ~int64](g *hook, f *flow, slot, finder reflect.Value, _ Time, _ Number, _ Bytes) error {
	gate := &gate[Time, Number, Bytes]{flow: f}
	if !slot.Type().Implements(reflect.TypeFor[controller[Time, Number, Bytes]]()) || !reflect.TypeOf(gate).Implements(slot.Type()) {
		return fmt.Errorf("this quic-go has another congestion interface: %v", slot.Type())
	}
	if _, ok := reflect.Zero(finder.Type()).Interface().(mtuFinder[Time, Bytes]); !ok {
		return fmt.Errorf("this quic-go has another search for the MTU: %v", finder.Type())
	}
	g.hold = func() bool {
		current, ok := slot.Interface().(controller[Time, Number, Bytes])
		if ok = ok && current != controller[Time, Number, Bytes](gate); ok {
			gate.reno, gate.renoSent = current, queue[span[Number]]{}
			slot.Set(reflect.ValueOf(gate))
		}
		return ok
	}
	g.packetSize = func() int {
		if finder.IsNil() {
			return basePacket
		}
		return int(finder.Interface().(mtuFinder[Time, Bytes]).CurrentSize())
	}
	g.resize = func(size, most int) {
		if finder.IsNil() {
			return
		}
		search := finder.Interface().(mtuFinder[Time, Bytes])
		if search.Reset(Bytes(size), Bytes(most)); most > size {
			search.Start(gate.sentAt)
		}
		if gate.reno != nil && size > basePacket {
			gate.reno.SetMaxDatagramSize(Bytes(size))
		}
	}
	return nil
}

// privateField follows a path of field names, and returns the last as a settable value.
func privateField(v reflect.Value, kind reflect.Kind, path ...string) (reflect.Value, error) {
	for _, name := range path {
		for v.Kind() == reflect.Pointer || v.Kind() == reflect.Interface {
			v = v.Elem()
		}
		if v.Kind() == reflect.Struct {
			v = v.FieldByName(name)
		} else {
			v = reflect.Value{}
		}
		if !v.CanAddr() {
			return v, fmt.Errorf("this quic-go has no field %q", name)
		}
		v = reflect.NewAt(v.Type(), unsafe.Pointer(v.UnsafeAddr())).Elem()
	}
	if v.Kind() != kind {
		return v, fmt.Errorf("this quic-go's field %q is a %v", path[len(path)-1], v.Kind())
	}
	return v, nil
}
