package main

import (
	"fmt"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"
)

// Headers are the bytes that Ethernet, IP and UDP add to a payload.
const ipv4Headers, ipv6Headers = 42, 62

// bridge is a track with several cars, CAR0 and up. Each loses 9% of the UDP packets
// that reach it, independently of the other packets and of the other cars.
type bridge struct {
	*track
	cars   []string
	shaped bool
}

var bridges atomic.Int32

// newBridge limits what a shaped roadside unit sends to 10 Mbit/s, with a queue of 100 full packets.
func newBridge(t *testing.T, cars int, shaped bool) *bridge {
	b := &bridge{track: newTrack(t, 200+int(bridges.Add(1))), shaped: shaped}
	b.ip("-n RSU link set wave0 gso_max_segs 1") // or a batch of packets is counted, and lost, as one
	if shaped {
		b.ip("netns exec RSU tc qdisc add dev wave0 root tbf rate 10mbit burst 3028 limit 151400")
	}
	for i := range cars {
		car := fmt.Sprint("CAR", i)
		b.cars = append(b.cars, car)
		b.ip("netns add " + car)
		t.Cleanup(func() { b.ip("netns delete " + car) })
		b.plug(car, "wave0", 10+i)
		b.ip("-n " + car + " link set lo up") // without it, release 608a9f8 listens on IPv4 alone
		b.ip("-n "+car+" link set wave0 gso_max_segs 1", "netns exec "+car+" nft add table netdev air ; "+
			"add chain netdev air in { type filter hook ingress device wave0 priority 0 ; }")
		b.drop(car, "meta l4proto udp numgen random mod 100 < 9")
	}
	return b
}

// drop has a car's firewall drop the packets that match.
func (b *bridge) drop(car, match string) {
	b.ip("netns exec " + car + " nft add rule netdev air in " + match + " drop")
}

// inside is the prefix that runs a command in a namespace.
func (b *bridge) inside(space string) []string {
	return []string{"ip", "netns", "exec", b.names.Replace(space)}
}

func (b *bridge) output(command string) string {
	return string(must(exec.Command("ip", strings.Fields(b.names.Replace(command))...).Output()))
}

// traffic is what has passed the roadside unit's interface.
type traffic struct {
	bytes, packets int // sent, as Ethernet frames
	heard          int // packets from the cars
	overflow       int // packets that the shaper's queue had no room for
}

func (b *bridge) traffic() traffic {
	type counts struct{ Bytes, Packets int }
	link := parse[[]struct{ Stats64 struct{ TX, RX counts } }](b.t, b.output("-n RSU -s -j link show wave0"))[0].Stats64
	now := traffic{bytes: link.TX.Bytes, packets: link.TX.Packets, heard: link.RX.Packets}
	if b.shaped {
		now.overflow = parse[[]struct{ Drops int }](b.t, b.output("netns exec RSU tc -s -j qdisc show dev wave0"))[0].Drops
	}
	return now
}

// expense is what it took to get some bytes to every car.
type expense struct {
	sent     float64 // the roadside unit's UDP payload, over those bytes
	feedback float64 // packets from each car
	overflow int
	seconds  float64
}

func (b *bridge) expenseSince(before traffic, headers, size int, seconds float64) expense {
	now := b.traffic()
	payload := now.bytes - before.bytes - headers*(now.packets-before.packets)
	return expense{float64(payload) / float64(size), float64(now.heard-before.heard) / float64(len(b.cars)), now.overflow - before.overflow, seconds}
}

func (c expense) String() string {
	return fmt.Sprintf("sent %.3f times in %.2f s, with %.0f packets from each car and %d dropped by the shaper", c.sent, c.seconds, c.feedback, c.overflow)
}
