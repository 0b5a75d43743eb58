package link

import (
	"fmt"
	"reflect"
	"unsafe"

	"github.com/quic-go/quic-go/qlog"
	"github.com/quic-go/quic-go/testutils/simnet"
)

// graft reaches the two private fields of a quic-go connection that it has no
// hook for. All use of reflect and unsafe is in this file. Every step checks the
// field's type first, so an upgrade that moves one gives an error and Reno, not
// a crash. Only the connection's own goroutine may call its methods.
type graft struct {
	// hold puts the gate in the place of the congestion controller, unless it is
	// there. A path migration puts a new Reno back.
	hold func()
	// unacked is quic-go's count of packets since its last ACK. It sends one at 2.
	unacked *int
}

func newGraft(f *flow) (*graft, error) {
	conn := reflect.ValueOf(f.conn)
	slot, err := privateField(conn, reflect.Interface, "sentPacketHandler", "congestion")
	if err != nil {
		return nil, err
	}
	count, err := privateField(conn, reflect.Int, "receivedPacketHandler", "appDataPackets", "ackElicitingPacketsReceivedSinceLastAck")
	if err != nil {
		return nil, err
	}
	// The controller's methods use three internal types. These public
	// declarations have them, and type inference does the rest.
	hold, err := holdGate(f, slot, zeroOf((*simnet.SimConn).ReadPacket).RcvTime,
		qlog.PacketHeader{}.PacketNumber, qlog.MaxDataFrame{}.MaximumData)
	if err != nil {
		return nil, err
	}
	return &graft{hold: hold, unacked: (*int)(count.Addr().UnsafePointer())}, nil
}

// ack decides whether the packet now being received is acknowledged at once.
func (g *graft) ack(now bool) {
	*g.unacked = 0
	if now {
		*g.unacked = 1
	}
}

func zeroOf[Receiver, Result any](func(Receiver) (Result, error)) (zero Result) { return zero }

func holdGate[Time, Number, Bytes ~int64](f *flow, slot reflect.Value, _ Time, _ Number, _ Bytes) (func(), error) {
	g := &gate[Time, Number, Bytes]{flow: f}
	_, known := slot.Interface().(controller[Time, Number, Bytes])
	if !known || !reflect.TypeOf(g).Implements(slot.Type()) {
		return nil, fmt.Errorf("this quic-go has another congestion interface: %v", slot.Type())
	}
	return func() {
		if current, ok := slot.Interface().(controller[Time, Number, Bytes]); ok && current != controller[Time, Number, Bytes](g) {
			g.reno, g.renoSent = current, queue[span[Number]]{}
			slot.Set(reflect.ValueOf(g))
		}
	}, nil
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
