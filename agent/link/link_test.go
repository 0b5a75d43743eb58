package link

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"io"
	"net"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/radio/emu"
)

const ms = time.Millisecond

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func key(seed byte) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))
}

func public(seed byte) ed25519.PublicKey { return key(seed).Public().(ed25519.PublicKey) }

func listen(t *testing.T, socket net.PacketConn, own, accepted byte) *Endpoint {
	e := must(Listen(socket, Config{Key: key(own), MTU: 1500, Accept: func(id Identity) bool { return id.Key.Equal(public(accepted)) }}))
	t.Cleanup(func() { _ = e.Close() })
	return e
}

func newAir(t *testing.T, name string) *emu.Link {
	air := must(emu.New(must(emu.Named(name))))
	t.Cleanup(func() { _ = air.Close() })
	return air
}

func connect(t *testing.T, air *emu.Link, vehicle net.PacketConn) (client, server *Conn) {
	rsu, obu := listen(t, air.Attach(emu.Roadside), 2, 1), listen(t, vehicle, 1, 2)
	client = must(obu.Dial(t.Context(), rsu.Addr(), public(2)))
	return client, must(rsu.Accept(t.Context()))
}

// flood sends the largest datagrams for d, and returns their fates and how many arrived.
func flood(t *testing.T, from, to *Conn, d time.Duration) (fates []Fate, arrived map[uint64]bool) {
	datagram, arrived := make([]byte, from.MaxDatagram()), map[uint64]bool{}
	stop, end := time.Now().Add(d), time.After(d+time.Second)
	for tag := uint64(1); ; {
		_, data, wait := from.Ready()
		if data && time.Now().Before(stop) {
			datagram[0], datagram[1], datagram[2] = 1, byte(tag>>8), byte(tag)
			if err := from.Send(datagram, tag); err != nil {
				t.Fatal(err)
			}
			tag++
			continue
		}
		if wait == 0 {
			wait = time.Hour
		}
		select {
		case b := <-to.Datagrams():
			arrived[uint64(b[1])<<8|uint64(b[2])] = true
		case <-from.Changed():
			fates = from.Fates(fates)
		case <-time.After(wait):
		case <-end:
			return fates, arrived
		}
	}
}

// This fails if an upgrade of quic-go moves what hook.go reaches for.
func TestTheControllerGoesInAtBothEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		air := newAir(t, "far")
		client, server := connect(t, air, air.Attach(emu.Vehicle))
		for _, ends := range [][2]*Conn{{client, server}, {server, client}} {
			count := map[Controller]int{}
			for _, controller := range []Controller{Radio, Reno, BBR2} {
				ends[0].Use(controller)
				_, arrived := flood(t, ends[0], ends[1], 2*time.Second)
				count[controller] = len(arrived)
			}
			// The link carries 1,680 such packets in that time, and loses 9%. One drain idles it for a round trip.
			if err := ends[0].Fault(); err != nil || count[Radio] < 1300 || count[Reno] > 500 || count[BBR2] == 0 {
				t.Errorf("arrivals %v, fault %v", count, err)
			}
		}
	})
}

func TestFatesAreTrueAndInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		air := newAir(t, "harsh")
		client, server := connect(t, air, air.Attach(emu.Vehicle))
		server.AckEvery(8)
		fates, arrived := flood(t, client, server, 2*time.Second)
		for i, fate := range fates {
			if fate.Tag != uint64(i+1) || fate.Arrived != arrived[fate.Tag] {
				t.Fatalf("fate %d is %+v, and it arrived: %v", i, fate, arrived[fate.Tag])
			}
		}
		if acks := air.Stats(emu.Roadside).Packets; len(fates) < 1000 || acks > int64(len(arrived))/4 {
			t.Fatalf("%d fates from %d acknowledgements", len(fates), acks)
		}
	})
}

func TestControlDoesNotWaitBehindData(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		air := newAir(t, "clean")
		client, server := connect(t, air, air.Attach(emu.Vehicle))
		stream := must(client.OpenStream(t.Context()))
		go func() { _, _ = stream.Write(make([]byte, 5<<20)) }()
		go func() { _, _ = io.Copy(io.Discard, must(server.AcceptStream(t.Context()))) }()
		time.Sleep(700 * ms)
		began := time.Now()
		if control, _, _ := client.Ready(); !control || client.Send([]byte("urgent"), 0) != nil {
			t.Fatal("there was no room for control")
		}
		if got := <-server.Datagrams(); string(got) != "urgent" || time.Since(began) > 25*ms {
			t.Fatalf("got %q after %v", got, time.Since(began))
		}
	})
}

func TestSendNeverBlocks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		air := newAir(t, "clean")
		client, _ := connect(t, air, air.Attach(emu.Vehicle))
		client.Use(Reno)
		air.SetOutage(true)
		datagram := bytes.Repeat([]byte{1}, 1000)
		var err error
		for range 200 {
			err = client.Send(datagram, 0)
			synctest.Wait()
		}
		if control, data, _ := client.Ready(); err == nil || control || data {
			t.Fatalf("got %v, with room for control %v and data %v", err, control, data)
		}
	})
}

// moving is a socket whose address changes, as behind a NAT.
type moving struct {
	net.PacketConn // the first address
	second         net.PacketConn
	moved          atomic.Bool
}

func (m *moving) socket() net.PacketConn {
	if m.moved.Load() {
		return m.second
	}
	return m.PacketConn
}

func (m *moving) WriteTo(b []byte, to net.Addr) (int, error) { return m.socket().WriteTo(b, to) }

func (m *moving) ReadFrom(b []byte) (int, net.Addr, error) {
	if n, from, err := m.socket().ReadFrom(b); err == nil {
		return n, from, nil
	}
	return m.socket().ReadFrom(b)
}

func (m *moving) SetReadDeadline(t time.Time) error { return m.socket().SetReadDeadline(t) }

func TestTheControllerSurvivesAMigration(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		air := newAir(t, "near")
		socket := &moving{PacketConn: air.Attach(emu.Vehicle), second: air.Attach(emu.Vehicle)}
		client, server := connect(t, air, socket)
		time.Sleep(time.Second)
		socket.moved.Store(true)
		_ = socket.Close()
		time.Sleep(5 * time.Second)
		if _, arrived := flood(t, server, client, 2*time.Second); len(arrived) < 1300 || server.RemoteAddr().String() != socket.second.LocalAddr().String() {
			t.Fatalf("%d datagrams reached %v", len(arrived), server.RemoteAddr())
		}
	})
}

func TestKeysAreCheckedAtBothEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		air := newAir(t, "clean")
		rsu, stranger := listen(t, air.Attach(emu.Roadside), 2, 1), listen(t, air.Attach(emu.Vehicle), 3, 2)
		if _, err := stranger.Dial(t.Context(), rsu.Addr(), public(4)); !errors.Is(err, ErrKey) {
			t.Errorf("with the wrong key pinned: %v", err)
		}
		conn := must(stranger.Dial(t.Context(), rsu.Addr(), public(2)))
		if <-conn.Done(); !errors.Is(conn.Err(), ErrKey) || conn.Confirmed() {
			t.Errorf("as a stranger: %v", conn.Err())
		}
		if time.Sleep(time.Second); rsu.handshakes.Load() != 0 {
			t.Errorf("%d handshakes are still counted", rsu.handshakes.Load())
		}
	})
}

func TestAMovedFieldIsAnError(t *testing.T) {
	type inner struct{ count string }
	v := reflect.ValueOf(&struct{ in *inner }{&inner{"x"}})
	for words, path := range map[string][]string{`no field "gone"`: {"in", "gone"}, `no field "x"`: {"in", "count", "x"}, "is a string": {"in", "count"}} {
		if _, err := privateField(v, reflect.Int, path...); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("%v: got %v", path, err)
		}
	}
}
