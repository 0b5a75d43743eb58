package agent_test

import (
	"crypto/sha256"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/link"
	"github.com/bcdir/bcdir/radio/emu"
)

// rogue connects to a roadside unit with a pinned key, but no agent behind it.
// It is too far away for turns, which it would not give.
func rogue(t *testing.T, inbox string) (*link.Conn, *agent.Agent) {
	air := must(emu.New(emu.Profile{RTT: 20 * ms, Phases: []emu.Phase{{Rate: 10e6}}}))
	t.Cleanup(func() { _ = air.Close() })
	roadside := air.Attach(emu.Roadside)
	rsu := start(t, agent.Config{Key: key(2), Conn: roadside, Inbox: inbox, Peers: []agent.Peer{{Name: "obu", Key: public(1)}}})
	endpoint := must(link.Listen(air.Attach(emu.Vehicle), link.Config{Key: key(1), Accept: func(link.Identity) bool { return false }}))
	t.Cleanup(func() { _ = endpoint.Close() })
	return must(endpoint.Dial(t.Context(), roadside.LocalAddr(), public(2))), rsu
}

func say(t *testing.T, conn *link.Conn, datagram []byte) {
	if err := conn.Send(datagram, 0); err != nil {
		t.Fatal(err)
	}
	time.Sleep(30 * ms)
}

func TestMalformedPacketsAreCountedAndDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn, rsu := rogue(t, "")
		h := wire.Header{Object: wire.Object{Name: "x", Total: 2, SHA256: sha256.Sum256([]byte("ok"))}, Size: 2, SymbolSize: 2, K: 1}
		say(t, conn, h.Append(nil))
		bad := [][]byte{
			{0xff}, {0x02, 0, 0, 1, 1, 0, 'x'}, {byte(wire.TypeSymbol)}, {byte(wire.TypeHeader), 1, 2}, {byte(wire.TypeNack), 0xc1},
			{byte(wire.TypePoll)}, {byte(wire.TypeResult), 0x81}, {byte(wire.TypeCancel), 0xdf, 0xff, 0xff, 0xff, 0xff},
			wire.Symbol{K: 1, Data: []byte("too long")}.Append(nil),
		}
		for _, datagram := range bad {
			say(t, conn, datagram)
		}
		say(t, conn, wire.Symbol{K: 1, Data: []byte("ok")}.Append(nil))
		if got := must(rsu.Receive(t.Context())); string(got.Data) != "ok" || rsu.Status().Peers[0].Malformed != uint64(len(bad)) {
			t.Fatalf("got %q, and %+v", got.Data, rsu.Status().Peers[0])
		}
	})
}

func TestANameCannotLeaveTheInbox(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		root := t.TempDir()
		conn, _ := rogue(t, filepath.Join(root, "a", "inbox"))
		for i, name := range []string{"", ".", "..", "../x", "../../x", filepath.Join(root, "x"), "a\x00b", `..\x`} {
			h := wire.Header{Object: wire.Object{ID: uint64(i), Name: name, SHA256: sha256.Sum256(nil)}, First: uint64(i)}
			say(t, conn, h.Append(nil))
			if res := must(wire.ParseResult(<-conn.Datagrams())); res.Code != wire.Refused {
				t.Errorf("%q: got %+v", name, res)
			}
		}
		if got := append(must(filepath.Glob(filepath.Join(root, "x"))), files(filepath.Join(root, "a", "inbox"))...); len(got) != 0 {
			t.Errorf("found %v", got)
		}
	})
}

func TestHeadersWithoutDataStayWithinTheBudget(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn, _ := rogue(t, "")
		const count, fit = 20, 8 // 8 MiB
		for i := range uint64(count) {
			h := wire.Header{Object: wire.Object{ID: i, Name: "x", Total: 1 << 20}, Size: 1 << 20, SymbolSize: 1024, K: 128, First: 8 * i}
			say(t, conn, h.Append(nil))
		}
		if busy := len(conn.Datagrams()); busy != count-fit || must(wire.ParseResult(<-conn.Datagrams())).Code != wire.Busy {
			t.Fatalf("%d of %d were turned away", busy, count)
		}
	})
}
