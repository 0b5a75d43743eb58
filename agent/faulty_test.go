package agent_test

import (
	"context"
	"encoding/binary"
	"errors"
	"net"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/link"
	"github.com/bcdir/bcdir/radio/emu"
)

// faulty is a trusted peer of the roadside unit that breaks the protocol.
type faulty struct {
	*link.Endpoint
	rsu     *agent.Agent
	address net.Addr
}

// each calls act every few milliseconds on a connection, until the test ends.
func (f faulty) each(ctx context.Context, gap time.Duration, act func(conn *link.Conn, i uint64)) {
	conn, err := f.Dial(ctx, f.address, public(2))
	for i := uint64(0); err == nil && ctx.Err() == nil; i++ {
		act(conn, i)
		time.Sleep(gap)
	}
}

func drain(conn *link.Conn, each func([]byte)) {
	for range len(conn.Datagrams()) {
		each(<-conn.Datagrams())
	}
}

// feed keeps sending the faulty peer a large object.
func (f faulty) feed(ctx context.Context) {
	for ctx.Err() == nil {
		_, _ = f.rsu.Send(ctx, message("faulty", make([]byte, 3<<20)))
	}
}

var misdeeds = map[string]func(context.Context, faulty){
	"headers with no data": func(ctx context.Context, f faulty) {
		f.each(ctx, 10*ms, func(conn *link.Conn, i uint64) {
			h := wire.Header{Object: wire.Object{ID: i, Name: "x", Total: 1 << 20}, Size: 1 << 20, SymbolSize: 512, K: 1, First: i << 11, Soft: 1}
			_ = conn.Send(h.Append(nil), 0)
			_ = conn.Send(wire.Poll{First: i % 8 << 11, Check: true}.Append(nil), 0)
			drain(conn, func([]byte) {})
		})
	},
	"huge declared sizes": func(ctx context.Context, f faulty) {
		f.each(ctx, 10*ms, func(conn *link.Conn, i uint64) {
			h := wire.Header{Object: wire.Object{ID: i, Name: "x", Total: 4 << 30}, Size: 1 << (20 + i%2*10), SymbolSize: 1024, K: 128, First: i * 8}
			_ = conn.Send(h.Append(nil), 0)
			drain(conn, func([]byte) {})
		})
	},
	"endless NACKs": func(ctx context.Context, f faulty) {
		go f.feed(ctx)
		f.each(ctx, 5*ms, func(conn *link.Conn, i uint64) {
			drain(conn, func(b []byte) {
				if s, err := wire.ParseSymbol(b); err == nil && s.ID%32 == 0 {
					nack := wire.Nack{Block: uint64(s.Block), Round: uint32(i), Deficit: wire.MaxK}
					_ = conn.Send(nack.Append(nil), 0)
				} else if ask, err := wire.ParseAsk(b); err == nil {
					_ = conn.Send(wire.Turn{Serial: uint32(i + 1), Ask: ask.Number, Free: true}.Append(nil), 0)
				}
			})
		})
	},
	"turns that it never uses": func(ctx context.Context, f faulty) {
		f.each(ctx, 10*ms, func(conn *link.Conn, i uint64) {
			_ = conn.Send(wire.Ask{Number: uint32(i), Work: ms, Left: 30 * ms}.Append(nil), 0)
			drain(conn, func([]byte) {})
		})
	},
	"stalled streams": func(ctx context.Context, f faulty) {
		f.each(ctx, 20*ms, func(conn *link.Conn, i uint64) {
			if stream, err := conn.OpenStream(ctx); err == nil {
				h := wire.Header{Object: wire.Object{ID: i, Name: "x", Total: 1 << 20}, Size: 1 << 20}
				_, _ = stream.Write(h.Append(binary.BigEndian.AppendUint16(nil, uint16(len(h.Append(nil))))))
			}
		})
	},
	"reconnecting in a loop": func(ctx context.Context, f faulty) {
		for ctx.Err() == nil {
			if conn, err := f.Dial(ctx, f.address, public(2)); err == nil {
				time.Sleep(30 * ms)
				conn.Close("again")
			}
		}
	},
}

func heap() int64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc)
}

func TestAFaultyPeerCostsOthersNoDeadline(t *testing.T) {
	for name, misbehave := range misdeeds {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				before := heap()
				p := newPair(t, emu.Profile{RTT: 4 * ms, Phases: []emu.Phase{{Rate: 10e6, Alpha: 0.03, Beta: 0.3}}}, func(_, rsu *agent.Config) {
					rsu.Peers = append(rsu.Peers, agent.Peer{Name: "faulty", Key: public(3)})
				})
				go discard(p.obu)
				go discard(p.rsu)
				endpoint := must(link.Listen(p.link.Attach(emu.Vehicle), link.Config{Key: key(3), MTU: 1500, Accept: func(link.Identity) bool { return false }}))
				defer endpoint.Close()
				ctx, cancel := context.WithCancel(t.Context())
				defer time.Sleep(time.Second)
				defer cancel()
				go misbehave(ctx, faulty{endpoint, p.rsu, p.rsuConfig.Conn.LocalAddr()})
				time.Sleep(time.Second)

				const count = 24
				missed := 0
				for i := range count {
					from, m := p.obu, message("rsu", make([]byte, 100_000))
					if m.Deadline = 180 * ms; i%2 == 1 {
						from, m.To = p.rsu, "obu"
					}
					if result, _ := from.Send(t.Context(), m); !result.OnTime {
						missed++
					}
					time.Sleep(50 * ms)
				}
				// Its own budget is 8 MiB, and the test holds a few more.
				if grown := heap() - before; missed > 1 || grown > 20<<20 {
					t.Errorf("%d of %d missed, and the heap grew by %d MiB", missed, count, grown>>20)
				}
			})
		})
	}
}

func TestEndlessNacksEndTheObject(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn, rsu := rogue(t, "")
		ctx, cancel := context.WithCancel(t.Context())
		defer time.Sleep(time.Second)
		defer cancel()
		go func() {
			for round := uint32(1); ctx.Err() == nil; round++ {
				nack := wire.Nack{Round: round, Deficit: 50}
				_ = conn.Send(nack.Append(nil), 0)
				drain(conn, func([]byte) {})
				time.Sleep(20 * ms)
			}
		}()
		time.Sleep(100 * ms)
		if result, err := rsu.Send(ctx, message("obu", make([]byte, 100_000))); !errors.Is(err, agent.ErrRefused) || result.SentBytes > 1e6 {
			t.Fatalf("%v after %d bytes", err, result.SentBytes)
		}
	})
}
