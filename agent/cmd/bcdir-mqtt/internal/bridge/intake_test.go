package bridge

import (
	"bytes"
	"errors"
	"io"
	"net"
	"strings"
	"testing"

	"github.com/eclipse/paho.golang/packets"
	"github.com/eclipse/paho.golang/paho"
	"github.com/rs/zerolog"
)

// recorded is a connection on which a broker has already said everything.
type recorded struct {
	net.Conn
	said io.Reader
}

func (r recorded) Read(p []byte) (int, error) { return r.said.Read(p) }

const accepted = "\x20\x03\x00\x00\x00"

func TestWhatIsForwarded(t *testing.T) {
	said := bytes.NewBufferString(accepted)
	for _, p := range []packets.Publish{
		{Topic: "a/once", QoS: 1, PacketID: 1},
		{Topic: "a/once", QoS: 1, PacketID: 1, Duplicate: true},
		{Topic: "a/twice", QoS: 1, PacketID: 2},
		{Topic: "a/twice", QoS: 1, PacketID: 2},
		{Topic: "a/resent", QoS: 1, PacketID: 2, Duplicate: true},
		{Topic: "unwanted"},
		{Topic: "a/bridged", Properties: &packets.Properties{User: []packets.User{{Key: fromProperty, Value: "obu"}}}},
		{Topic: "a/" + strings.Repeat("x", 254)},
		{Topic: "a/over", Payload: make([]byte, maxPayload+1)},
		{Topic: "a/skipped", QoS: 2, PacketID: 7, Payload: make([]byte, maxPacket)},
		{Topic: "a/largest", Payload: make([]byte, maxPayload)},
	} {
		if _, err := p.WriteTo(said); err != nil {
			t.Fatal(err)
		}
	}
	var got []string
	in := intake{filters: Filters{"a/#"}, drops: &tally{log: zerolog.Nop()}, forward: func(m message) { got = append(got, m.topic) }}
	for s := newScreen(recorded{said: said}); ; {
		packet, err := packets.ReadPacket(s)
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			t.Fatal(err)
		}
		if p, ok := packet.Content.(*packets.Publish); ok {
			if p.Topic == "a/skipped" && (p.PacketID != 7 || p.QoS != 2 || len(p.Payload) > 0) {
				t.Errorf("a packet over the limit became one with identifier %d, QoS %d and %d bytes", p.PacketID, p.QoS, len(p.Payload))
			}
			in.receive(paho.PublishFromPacketPublish(p))
		}
	}
	if got := strings.Join(got, " "); got != "a/once a/twice a/twice a/resent a/largest" || in.drops.counts[unfit].total != 3 {
		t.Errorf("%s were forwarded, and %d dropped", got, in.drops.total())
	}
}

func TestABrokerOfAnotherProtocolIsNamed(t *testing.T) {
	for said, want := range map[string]error{"\x20\x02\x00\x01": errOldBroker, "HTTP/1.1 400": errNotMQTT, "\x20\xff\xff\xff\xff\x01": errNotMQTT} {
		if _, err := packets.ReadPacket(newScreen(recorded{said: strings.NewReader(said)})); !errors.Is(err, want) {
			t.Errorf("%q gave %v", said, err)
		}
	}
}
