//go:build linux

package main

import (
	"encoding/binary"
	"math/rand/v2"
	"net"
	"slices"
	"sync/atomic"

	"github.com/mdlayher/genetlink"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// The netlink family of mac80211_hwsim.
const (
	hwsimRegister, hwsimFrame, hwsimStatus, hwsimNewRadio = 1, 2, 3, 4

	attrReceiver, attrTransmitter, attrFrame, attrFlags = 1, 2, 3, 4
	attrRate, attrSignal, attrAttempts, attrCookie      = 5, 6, 7, 8
	attrCustomRules, attrFrequency                      = 12, 19

	flagAcknowledged = 1 << 2
)

type family struct {
	*genetlink.Conn
	id uint16
}

func dial(name string) family {
	conn := must(genetlink.Dial(nil))
	return family{conn, must(conn.GetFamily(name)).ID}
}

func number(kind uint16, value int) netlink.Attribute {
	return netlink.Attribute{Type: kind, Data: binary.NativeEndian.AppendUint32(nil, uint32(value))}
}

func message(command uint8, attributes []netlink.Attribute) genetlink.Message {
	return genetlink.Message{Header: genetlink.Header{Command: command, Version: 1}, Data: must(netlink.MarshalAttributes(attributes))}
}

// post does not wait for an answer.
func (f family) post(command uint8, attributes ...netlink.Attribute) {
	must(f.Send(message(command, attributes), f.id, netlink.Request))
}

func nl80211(command uint8, attributes ...netlink.Attribute) {
	f := dial(unix.NL80211_GENL_NAME)
	defer f.Close()
	must(f.Execute(message(command, attributes), f.id, netlink.Request|netlink.Acknowledge))
}

func index(name string) netlink.Attribute {
	return number(unix.NL80211_ATTR_IFINDEX, must(net.InterfaceByName(name)).Index)
}

// The radios' numbers, which stand at radioByte in their addresses. Radio 2 never joins the channel.
const (
	vehicleRadio, roadsideRadio, secondRadio = 0, 1, 3
	radioByte                                = 4
)

// air carries frames between the radios. Each loses a tenth of them, apart from the others.
type air struct {
	signal       atomic.Int32 // dBm
	second       atomic.Bool  // the second vehicle is in range
	frames, lost atomic.Int32
}

func (a *air) start() {
	hwsim := dial("MAC80211_HWSIM")
	check(hwsim.SetReadBuffer(4 << 20))
	hwsim.post(hwsimRegister)
	go func() {
		random := rand.New(rand.NewPCG(1, 2))
		for {
			// An error is the answer to a frame for a radio that is down.
			messages, _, _ := hwsim.Receive()
			for _, m := range messages {
				if m.Header.Command == hwsimFrame {
					a.carry(hwsim, m, random)
				}
			}
		}
	}()
}

// carry gives a frame to each radio that it is for and that does not lose it.
func (a *air) carry(hwsim family, m genetlink.Message, random *rand.Rand) {
	in := map[uint16]netlink.Attribute{}
	for _, attribute := range must(netlink.UnmarshalAttributes(m.Data)) {
		in[attribute.Type] = attribute
	}
	signal, flags := number(attrSignal, int(a.signal.Load())), int(binary.NativeEndian.Uint32(in[attrFlags].Data))
	from, to := in[attrTransmitter].Data, in[attrFrame].Data[4:10]
	for _, radio := range []byte{vehicleRadio, roadsideRadio, secondRadio} {
		if multicast := to[0]&1 != 0; radio == from[radioByte] || !multicast && radio != to[radioByte] || radio == secondRadio && !a.second.Load() {
			continue
		}
		if a.frames.Add(1); random.IntN(10) == 0 {
			a.lost.Add(1)
			continue
		}
		receiver := slices.Clone(from)
		receiver[radioByte] = radio
		hwsim.post(hwsimFrame, netlink.Attribute{Type: attrReceiver, Data: receiver}, in[attrFrame], in[attrFrequency], number(attrRate, 0), signal)
		flags |= flagAcknowledged
	}
	hwsim.post(hwsimStatus, in[attrTransmitter], in[attrCookie], in[attrAttempts], number(attrFlags, flags), signal)
}
