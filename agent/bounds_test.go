package agent_test

import (
	"encoding/binary"
	"fmt"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
	"github.com/bcdir/bcdir/agent/link"
	"github.com/bcdir/bcdir/radio/emu"
)

func TestPeersTogetherStayWithinTheNodesMemory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newClearRoad(t)
		rsu := r.unit(1, fleet.RSU, "north", func(c *agent.Config) { c.Limits = agent.Limits{PeerMemory: 4 << 20, NodeMemory: 6 << 20} })
		for seed, fit := range []int{4, 2, 0} {
			car := r.visitor(emu.Vehicle, byte(10+seed), enrolment(fleetKey, byte(10+seed), fleet.OBU, fmt.Sprint("car", seed)))
			conn := must(car.Dial(t.Context(), rsu.socket.LocalAddr(), public(1)))
			for i := range uint64(4) {
				h := wire.Header{Object: wire.Object{ID: i, Name: "x", Total: 1 << 20}, Size: 1 << 20, SymbolSize: 1024, K: 128, First: 8 * i}
				say(t, conn, h.Append(nil))
			}
			busy := 0
			drain(conn, func(datagram []byte) {
				if result, err := wire.ParseResult(datagram); err == nil && result.Code == wire.Busy {
					busy++
				}
			})
			if busy != 4-fit {
				t.Errorf("%d of peer %d's 4 MiB were told to wait, and %d fit", busy, seed, fit)
			}
		}
	})
}

// answerTo writes to a new stream, and returns the answer if one comes within two minutes.
func answerTo(t *testing.T, conn *link.Conn, data []byte) (wire.Result, error) {
	stream := must(conn.OpenStream(t.Context()))
	must(stream.Write(data))
	defer time.AfterFunc(2*time.Minute, stream.StopReading).Stop()
	answer, err := io.ReadAll(stream)
	if err != nil {
		return wire.Result{}, err
	}
	return wire.ParseResult(answer)
}

func TestAStalledStreamIsEnded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn, _ := rogue(t, "")
		h := wire.Header{Object: wire.Object{Name: "x", Total: 1 << 20}, Size: 1 << 20}
		if result, err := answerTo(t, conn, h.Append(binary.BigEndian.AppendUint16(nil, uint16(len(h.Append(nil)))))); err != nil || result.Code != wire.Busy {
			t.Errorf("got %+v, %v", result, err)
		}
	})
}

func TestAStreamThatDeclaresAHugeHeaderIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn, rsu := rogue(t, "")
		if result, err := answerTo(t, conn, []byte{0xff, 0xff}); err != nil || result.Code != wire.Refused || rsu.Status().Peers[0].Malformed != 1 {
			t.Errorf("got %+v, %v", result, err)
		}
	})
}
