package bridge

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"

	"github.com/eclipse/paho.golang/packets"
)

const (
	// maxPacket leaves room for a topic and properties beside the largest payload.
	maxPacket = maxPayload + 128<<10
	// oversizeProperty marks what stands in for a message that was skipped, and gives that message's size.
	oversizeProperty = "bcdir-oversize"
)

var (
	errOldBroker = errors.New("the broker does not speak MQTT 5, which the bridge needs to keep messages from looping; " +
		"use one that does, such as mosquitto 1.6 or later")
	errNotMQTT = errors.New("the answer is not MQTT; see that the port is the broker's, and whether it needs tls://")
)

// screen is a connection that looks at each packet's header before Paho reads the packet into memory, which it
// would do for up to 256 MiB. MQTT's own Maximum Packet Size would have the broker drop a message without a word.
type screen struct {
	net.Conn
	source  *bufio.Reader
	packet  io.Reader // what Paho has yet to read of the present packet
	greeted bool
}

func newScreen(conn net.Conn) *screen {
	return &screen{Conn: conn, source: bufio.NewReader(conn), packet: new(bytes.Reader)}
}

func (s *screen) Read(p []byte) (int, error) {
	n, err := s.packet.Read(p)
	if n > 0 || !errors.Is(err, io.EOF) {
		return n, err
	}
	next, err := s.nextPacket()
	if err != nil {
		return 0, err
	}
	s.packet = next
	return s.packet.Read(p)
}

func (s *screen) nextPacket() (io.Reader, error) {
	first, err := s.source.ReadByte()
	if err != nil {
		return nil, err
	}
	kind := first >> 4
	if !s.greeted && kind != packets.CONNACK {
		return nil, errNotMQTT
	}
	size, err := binary.ReadUvarint(s.source) // MQTT's Variable Byte Integer has the same form
	switch {
	case err != nil:
		return nil, err
	case size >= 1<<28:
		return nil, errNotMQTT
	case !s.greeted && size == 2: // MQTT 5 adds a third byte, the length of the properties
		return nil, errOldBroker
	case size > maxPacket && kind == packets.PUBLISH:
		return s.skip(first, int(size))
	case size > maxPacket:
		return nil, fmt.Errorf("the broker sent a control packet of %d bytes, and the limit is %d", size, maxPacket)
	}
	s.greeted = true
	header := binary.AppendUvarint([]byte{first}, size)
	return io.MultiReader(bytes.NewReader(header), io.LimitReader(s.source, int64(size))), nil
}

// skip discards a PUBLISH packet. It returns an empty one with the same topic and identifier, which Paho acknowledges.
func (s *screen) skip(first byte, size int) (io.Reader, error) {
	p := packets.Publish{QoS: first >> 1 & 3, Duplicate: first&8 != 0}
	var length uint16
	if err := binary.Read(s.source, binary.BigEndian, &length); err != nil {
		return nil, err
	}
	name := make([]byte, length)
	_, err := io.ReadFull(s.source, name)
	if size -= 2 + len(name); err == nil && p.QoS > 0 {
		size, err = size-2, binary.Read(s.source, binary.BigEndian, &p.PacketID)
	}
	if err == nil {
		_, err = s.source.Discard(size)
	}
	if err != nil {
		return nil, err
	}
	p.Topic, p.Properties = string(name), &packets.Properties{User: []packets.User{{Key: oversizeProperty, Value: strconv.Itoa(size)}}}
	var standIn bytes.Buffer
	_, err = p.WriteTo(&standIn)
	return &standIn, err
}
