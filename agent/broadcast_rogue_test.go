package agent_test

import (
	"bytes"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/decide/cast"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/peers/discovery"
	"github.com/bcdir/bcdir/agent/link"
	"github.com/bcdir/bcdir/radio/emu"
)

const mole = 200

func pinMole(c *agent.Config) { c.Peers = append(c.Peers, agent.Peer{Name: "mole", Key: public(mole)}) }

// infiltrate connects a trusted key with no agent behind it, and passes on each Data Header that has a group key.
func (c *convoy) infiltrate(told func(wire.Header)) {
	config := link.Config{Key: key(mole), Accept: func(link.Identity) bool { return false }, MTU: 1500, Run: 1, Features: wire.FeatureBroadcast}
	endpoint := must(link.Listen(c.link.Attach(emu.Vehicle), config))
	c.Cleanup(func() { _ = endpoint.Close() })
	conn := must(endpoint.Dial(c.Context(), c.rsuConfig.Conn.LocalAddr(), public(250)))
	go func() {
		for datagram := range conn.Datagrams() {
			if h, err := wire.ParseHeader(datagram); err == nil {
				if h.Group.Broadcast() {
					told(h)
				}
				_ = conn.Send((&wire.Result{First: h.First, Code: wire.Held, Parts: int(h.Offset>>20) + 1}).Append(nil), 0)
			}
		}
	}()
	time.Sleep(3 * time.Second)
}

// transmitter returns a way to put packets on the air for every vehicle.
func (c *convoy) transmitter() func(packet []byte) {
	conn := c.link.Attach(emu.Roadside)
	return func(packet []byte) { _, _ = conn.WriteTo(packet, net.UDPAddrFromAddrPort(discovery.Group)) }
}

// record returns a function that gives all multicast packets so far.
func (c *convoy) record() func() [][]byte {
	var mu sync.Mutex
	var packets [][]byte
	socket := must(c.link.AttachApart(emu.Vehicle, emu.Phase{Rate: 10e6})).Multicast()
	go func() {
		for b := make([]byte, 2048); ; {
			n, _, err := socket.ReadFrom(b)
			if err != nil {
				return
			}
			mu.Lock()
			packets = append(packets, bytes.Clone(b[:n]))
			mu.Unlock()
		}
	}()
	return func() [][]byte {
		mu.Lock()
		defer mu.Unlock()
		return slices.Clone(packets)
	}
}

// deliverToVehicles sends data to all, and makes sure that each vehicle gets exactly that.
func (c *convoy) deliverToVehicles(data []byte) {
	c.Helper()
	deliveries := must(c.rsu.SendAll(c.Context(), agent.Message{Name: "map", Body: bytes.NewReader(data)}))
	for left := len(c.vehicles); left > 0; {
		if d := <-deliveries; d.To != "mole" {
			if left--; d.Err != nil {
				c.Fatalf("%s: %v", d.To, d.Err)
			}
		}
	}
	for i, v := range c.vehicles {
		if got := must(v.Receive(c.Context())); !bytes.Equal(got.Data, data) {
			c.Fatalf("vehicle %d got %d bytes that are not the object", i, len(got.Data))
		}
	}
}

func TestFalseSymbolsFromAMemberReachNoVehicle(t *testing.T) {
	for name, forge := range map[string]func(h *wire.Header) cast.Symbol{
		"a source symbol": func(h *wire.Header) cast.Symbol {
			return cast.Symbol{ID: uint8(h.K - 2), Data: make([]byte, h.SymbolSize)}
		},
		"a repair symbol": func(h *wire.Header) cast.Symbol { return cast.Symbol{ID: 250, Data: make([]byte, h.SymbolSize)} },
		"from the future": func(h *wire.Header) cast.Symbol {
			return cast.Symbol{Sequence: 60000, Ask: 1, ID: 9, Data: make([]byte, h.SymbolSize)}
		},
		"a misfit": func(*wire.Header) cast.Symbol { return cast.Symbol{Block: 99, Data: []byte("x")} },
	} {
		for _, size := range []int{tile, 1<<20 + tile} {
			synctest.Test(t, func(t *testing.T) {
				c := newConvoy(t, named("near", 1), 2, pinMole)
				transmit, forged := c.transmitter(), new(atomic.Int32)
				c.infiltrate(func(h wire.Header) {
					for range 8 {
						transmit(cast.NewCipher(h.Group.Key).Seal(nil, forge(&h)))
					}
					forged.Add(1)
				})
				c.deliverToVehicles(content(size, 1))
				if spoiled := c.rsu.Status().Broadcast.Spoiled; forged.Load() == 0 || spoiled == 0 && name == "a source symbol" {
					t.Errorf("%s: %d parts were forged, and %d spoiled", name, forged.Load(), spoiled)
				}
			})
		}
	}
}

func TestReplayedAndAlteredSymbolsSpoilNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newConvoy(t, named("near", 1), 2, nil)
		heard, transmit := c.record(), c.transmitter()
		c.deliverToVehicles(content(tile, 1))
		old := heard()
		var replaying sync.WaitGroup
		replaying.Go(func() {
			for _, packet := range old[:40] {
				time.Sleep(5 * ms)
				all := heard()
				latest := bytes.Clone(all[len(all)-1])
				transmit(latest)
				latest[6]++ // its sequence number
				transmit(latest)
				transmit(slices.Concat(latest[:5], packet[5:])) // an old symbol, as if of the new part
				transmit(packet)
			}
		})
		c.deliverToVehicles(content(tile, 2))
		if replaying.Wait(); c.rsu.Status().Broadcast.Spoiled > 0 {
			t.Error("a part was spoiled")
		}
	})
}

func TestARevokedMemberCanOpenNoLaterSymbol(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newConvoy(t, named("near", 1), 2, pinMole)
		heard, keys := c.record(), make(chan [32]byte, 64)
		c.infiltrate(func(h wire.Header) { keys <- h.Group.Key })
		before := make(chan int, 1)
		time.AfterFunc(300*ms, func() {
			config := c.rsuConfig
			if config.Peers = config.Peers[:2]; c.rsu.Reload(config) != nil {
				t.Error("the reload failed")
			}
			time.Sleep(50 * ms) // for what is in the radio's queue
			before <- len(heard())
		})
		c.deliverToVehicles(content(2<<20, 1))
		all, revokedAt, opened := heard(), <-before, 0
		for len(keys) > 0 {
			cipher := cast.NewCipher(<-keys)
			for i, packet := range all {
				if _, ok := cipher.Open(nil, packet); ok && i >= revokedAt {
					t.Fatalf("it opened packet %d, and was revoked at %d", i, revokedAt)
				} else if ok {
					opened++
				}
			}
		}
		if opened == 0 || len(all)-revokedAt < 1400 {
			t.Errorf("it opened %d before, and %d were broadcast after", opened, len(all)-revokedAt)
		}
	})
}

func TestNoKeyAndNonceComeTwiceAndNothingGoesInTheClear(t *testing.T) {
	seen, data := map[string]bool{}, bytes.Repeat([]byte("secret"), tile/6)
	for range 2 { // the same keys, seeds and clock, as after a restart
		synctest.Test(t, func(t *testing.T) {
			c := newConvoy(t, named("near", 1), 2, nil)
			heard := c.record()
			c.deliverToVehicles(data)
			c.deliverToVehicles(data)
			for _, packet := range heard() {
				if seen[string(packet[:7])] || bytes.Contains(packet, []byte("secret")) {
					t.Fatalf("%x came twice, or in the clear", packet[:7])
				}
				seen[string(packet[:7])] = true
			}
		})
	}
	if len(seen) < 4*tile/1500 {
		t.Errorf("only %d packets were heard", len(seen))
	}
}
