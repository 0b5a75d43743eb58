package outbox

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
	"github.com/bcdir/bcdir/internal/disk"
	"github.com/bcdir/bcdir/radio/emu"
)

func onRoad(t *testing.T, profile string, test func(t *testing.T, r *road)) {
	synctest.Test(t, func(t *testing.T) { test(t, newRoad(t, profile)) })
}

func TestFilesWaitForTheirPeerAndArriveInOrder(t *testing.T) {
	onRoad(t, "near", func(t *testing.T, r *road) {
		obu, log, large := r.obu.start(), content(100, 1), content(300_000, 2)
		away := obu.queue("other", "away", log)
		for _, data := range [][]byte{large, log, log, nil} {
			obu.queue("rsu", "log", data)
		}
		time.Sleep(time.Minute)
		obu.kill()
		rsu := r.rsus["rsu"]
		obu.start()
		rsu.start()
		for _, name := range []string{"log", "log.1", "log.2", "log.3"} {
			if a := must(rsu.agent.Receive(t.Context())); a.Name != name || a.From != "obu" || a.Size != must(os.Stat(a.Path)).Size() {
				t.Errorf("in place of %s came %+v", name, a)
			}
		}
		rsu.holds(map[string][]byte{"log": large, "log.1": log, "log.2": log, "log.3": nil})
		if f := obu.file(away); f.State != StateAbsent || obu.Fault() != nil {
			t.Errorf("the file for a peer that is away is %+v, and the fault is %v", f, obu.Fault())
		}
		r.rsus["other"].start()
		r.settles()

		var syncs atomic.Int32
		defer disk.Intercept(r.dir, func(*os.File) error { syncs.Add(1); return nil })()
		if time.Sleep(3 * time.Minute); syncs.Load() > 0 {
			t.Errorf("idle nodes made %d syncs", syncs.Load())
		}
	})
}

func TestAFileIsAsFastAsAPlainSendAndACutCostsLittleAir(t *testing.T) {
	data := content(2_500_000, 1)
	var uncut int64
	onRoad(t, "near", func(t *testing.T, r *road) {
		obu, rsu := r.start()
		time.Sleep(time.Second)
		start := time.Now()
		obu.delivers(obu.queue("rsu", "a", data))
		queued := time.Since(start)
		uncut, start = r.air(), time.Now()
		must(obu.agent.Send(t.Context(), agent.Message{To: "rsu", Name: "b", Body: bytes.NewReader(data)}))
		plain, plainAir := time.Since(start), r.air()-uncut
		t.Logf("queued: %v and %d bytes of air; plain: %v and %d", queued, uncut, plain, plainAir)
		if queued > plain*11/10 || uncut > plainAir*21/20 {
			t.Error("the outbox is too slow, or uses too much air")
		}
		rsu.holds(map[string][]byte{"a": data, "b": data})
	})
	// The receiver makes a note at every third piece, so one of its cuts comes just before that.
	for i, end := range []string{"sender", "receiver", "receiver", "receiver"} {
		onRoad(t, "near", func(t *testing.T, r *road) {
			obu, rsu := r.start()
			obu.queue("rsu", "a", data)
			time.Sleep(time.Second + time.Duration(i)*120*time.Millisecond)
			if end == "sender" {
				obu.kill()
				obu.start()
			} else {
				rsu.kill()
				rsu.start()
			}
			r.settles()
			rsu.holds(map[string][]byte{"a": data})
			cost := r.air() - uncut
			if t.Logf("a cut of the %s cost %d bytes of air", end, cost); cost > 1_000_000 {
				t.Error("that is over 1 MB")
			}
		})
	}
}

func TestARefusedFileHoldsUpNoOtherAndIsTriedAgain(t *testing.T) {
	onRoad(t, "clean", func(t *testing.T, r *road) {
		r.rsus["rsu"].setup.Limits = agent.Limits{InboxQuota: 100_000}
		obu, rsu := r.start()
		first, second := content(60_000, 1), content(60_000, 2)
		obu.queue("rsu", "first", first)
		refused := obu.queue("rsu", "second", second)
		obu.delivers(obu.queue("rsu", "third", nil))
		air := r.air()
		time.Sleep(5 * time.Minute)
		f := obu.file(refused)
		if f.State != StateRetrying || !strings.Contains(f.Error, "inbox full") || f.Failures < 5 || f.Failures > 20 || r.air()-air > 30_000 || obu.Fault() == nil {
			t.Errorf("after %d bytes of air the file is %+v, and the fault is %v", r.air()-air, f, obu.Fault())
		}
		check(t, os.Remove(filepath.Join(rsu.setup.Inbox, "obu", "first")))
		r.settles()
		rsu.holds(map[string][]byte{"second": second, "third": nil})
		check(t, obu.Fault())
	})
}

func TestTheReceiversLimitCountsTheFileAndNotItsPieces(t *testing.T) {
	onRoad(t, "clean", func(t *testing.T, r *road) {
		r.rsus["rsu"].setup.Limits = agent.Limits{ObjectSize: 1000}
		obu, rsu := r.start()
		over := obu.queue("rsu", "over", content(1001, 1))
		obu.delivers(obu.queue("rsu", "at", content(1000, 1)))
		rsu.holds(map[string][]byte{"at": content(1000, 1)})
		if f := obu.file(over); !strings.Contains(f.Error, "1001 bytes, and the receiver's limit is 1000") {
			t.Errorf("the file is %+v", f)
		}
	})
}

func TestWhatCannotBeQueuedIsRefusedAndNothingIsDropped(t *testing.T) {
	onRoad(t, "clean", func(t *testing.T, r *road) {
		r.obu.box.Quota, r.obu.setup.Limits.ObjectSize = 1000, 2000
		obu := r.obu.start()
		kept := obu.queue("rsu", "kept", content(600, 1))
		errTorn := errors.New("torn")
		for _, c := range []struct {
			Request
			content io.Reader
			size    int64
			want    error
			words   string
		}{
			{Request{To: "rsu", Name: "a"}, iotest.ErrReader(errTorn), 401, ErrFull, "600 B of its quota"},
			{Request{To: "rsu", Name: "a"}, iotest.OneByteReader(bytes.NewReader(content(401, 1))), -1, ErrFull, "raise outbox.quota"},
			{Request{To: "rsu", Name: "a"}, nil, 1001, ErrFull, "alone"},
			{Request{To: "rsu", Name: "a"}, nil, 2001, agent.ErrTooLarge, "limits.object_size"},
			{Request{To: "rsu", Name: "a"}, io.MultiReader(strings.NewReader("a"), iotest.ErrReader(errTorn)), -1, errTorn, ""},
			{Request{To: "rsu", Name: "a"}, strings.NewReader("a"), 2, agent.ErrInvalid, "had 1"},
			{Request{To: "rsu", Name: "a/b"}, nil, 0, agent.ErrInvalid, "path"},
			{Request{To: agent.All, Name: "a"}, nil, 0, agent.ErrInvalid, "each peer"},
			{Request{To: agent.CurrentRSU, Name: "a"}, nil, 0, agent.ErrUnknownPeer, "fleet.interface"},
			{Request{To: "nobody", Name: "a"}, nil, 0, agent.ErrUnknownPeer, "peer add"},
		} {
			if _, err := obu.Add(t.Context(), c.Request, c.content, c.size); !errors.Is(err, c.want) || !strings.Contains(err.Error(), c.words) {
				t.Errorf("%+v of %d bytes gave %v", c.Request, c.size, err)
			}
		}
		if !errors.Is(obu.Fault(), ErrFull) || obu.file(kept).Bytes != 600 || len(must(filepath.Glob(obu.box.Dir+"/*.[df]*[te]"))) != 1 {
			t.Errorf("the fault is %v, and the folder has %v", obu.Fault(), names(obu.box.Dir))
		}
		obu.queue("rsu", "fits", content(400, 1))
		check(t, obu.Fault())
	})
}

func TestAnyNameIsTakenOnlyWhileTheNodeIsEnrolled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		obu, _ := newRoad(t, "clean").start()
		enrolment := must(fleet.Enrol(key(9), public(1), fleet.OBU, "obu")).String()
		for _, c := range []struct {
			enrolment string
			want      error
		}{{"", agent.ErrUnknownPeer}, {enrolment, nil}, {"", agent.ErrUnknownPeer}} {
			obu.setup.Enrolment = c.enrolment
			check(t, obu.agent.Reload(obu.setup))
			time.Sleep(time.Second)
			if _, err := obu.Add(t.Context(), Request{To: "stranger", Name: "a"}, strings.NewReader("a"), 1); !errors.Is(err, c.want) {
				t.Errorf("with the enrolment %q: %v", c.enrolment, err)
			}
		}
	})
}

func TestACancelledFileLeavesNothingAtEitherEnd(t *testing.T) {
	for _, away := range []bool{false, true} {
		onRoad(t, "clean", func(t *testing.T, r *road) {
			obu, rsu := r.start()
			f := obu.queue("rsu", "a", content(2e6, 1))
			obu.reaches(f, 1)
			r.link.SetOutage(away)
			must(obu.Cancel(f.ID))
			if away {
				obu.kill()
				obu.start()
				r.link.SetOutage(false)
			}
			r.settles()
			time.Sleep(5 * time.Second)
			if _, err := obu.Cancel(f.ID); !errors.Is(err, ErrNotFound) || rsu.names(".queued") != nil {
				t.Errorf("a second cancel gave %v, and the receiver has %v", err, rsu.names(".queued"))
			}
			rsu.holds(nil)
		})
	}
}

func TestAnOlderPeerGetsAPlainSend(t *testing.T) {
	onRoad(t, "clean", func(_ *testing.T, r *road) {
		r.obu.intercept = func(ctx context.Context, m agent.Message) (agent.Result, error) {
			if m.Kind != 0 {
				m.Kind = 39 // no release takes it
			}
			return r.obu.agent.Send(ctx, m)
		}
		obu, rsu := r.start()
		obu.queue("rsu", "a", content(50_000, 1))
		obu.queue("rsu", "b", nil)
		r.settles()
		rsu.holds(map[string][]byte{"a": content(50_000, 1), "b": nil})
	})
}

func TestAFileFollowsTheVehicleToTheNextRoadsideUnit(t *testing.T) {
	onRoad(t, "clean", func(t *testing.T, r *road) {
		r.obu.current.Store(new(""))
		var deaf atomic.Bool
		r.obu.intercept = func(ctx context.Context, m agent.Message) (agent.Result, error) {
			result, err := r.obu.agent.Send(ctx, m)
			if deaf.Load() && m.To == "other" && m.Kind == uint8(wire.KindQueuedPiece) {
				<-ctx.Done()
				return agent.Result{}, context.Cause(ctx)
			}
			return result, err
		}
		obu, rsu := r.start()
		other, large := r.rsus["other"].start(), content(700_000, 1)
		f := obu.queue(agent.CurrentRSU, "large", large)
		if time.Sleep(5 * time.Second); obu.file(f).State != StateAbsent {
			t.Errorf("with no unit in range the file is %+v", obu.file(f))
		}
		obu.current.Store(new("rsu"))
		obu.reaches(f, 1)
		rsu.kill()
		obu.current.Store(new("other"))
		obu.delivers(f)
		rsu.start()
		r.settles()
		rsu.holds(nil)

		// The unit stores this one, but its answer is lost. The vehicle cannot know, so it must not drop the file.
		deaf.Store(true)
		obu.queue(agent.CurrentRSU, "doubt", nil)
		time.Sleep(5 * time.Second)
		obu.current.Store(new("rsu"))
		r.settles()
		other.holds(map[string][]byte{"large": large, "doubt": nil})
		rsu.holds(map[string][]byte{"doubt": nil})
	})
}

func TestOnlyAFileThatIsAllowedToUsesAMeteredPath(t *testing.T) {
	onRoad(t, "clean", func(t *testing.T, r *road) {
		cellular := must(emu.New(emu.Profile{RTT: 60 * time.Millisecond, Phases: []emu.Phase{{Rate: 10e6}}}))
		defer cellular.Close()
		host, rsu := emu.Join(emu.Vehicle, r.link, cellular), r.rsus["rsu"]
		r.obu.setup.Conn, rsu.setup.Conn = host, emu.Join(emu.Roadside, r.link, cellular)
		rsu.setup.Peers[0].Paths = []agent.Path{{Address: host.Addr(1).String(), Metered: true}}
		r.link.SetOutage(true)
		obu, _ := r.start()
		bulk := obu.queue("rsu", "bulk", content(100_000, 1))
		obu.delivers(must(obu.Add(t.Context(), Request{"rsu", "allowed", true}, strings.NewReader("now"), -1)))
		time.Sleep(time.Minute)
		if paid := cellular.Stats(emu.Vehicle).Bytes; paid > 20_000 || obu.file(bulk).State != StateMetered || rsu.names(".queued") != nil {
			t.Errorf("%d bytes were metered, the file is %+v, and the receiver keeps %v", paid, obu.file(bulk), rsu.names(".queued"))
		}
		r.link.SetOutage(false)
		r.settles()
		rsu.holds(map[string][]byte{"bulk": content(100_000, 1), "allowed": []byte("now")})
	})
}

func TestStorageThatIsLateIsWaitedFor(t *testing.T) {
	onRoad(t, "clean", func(t *testing.T, r *road) {
		partition := filepath.Join(r.dir, "data")
		check(t, os.Mkdir(partition, 0o700))
		r.obu.box = Config{Dir: filepath.Join(partition, "outbox"), Dedicated: true}
		obu := r.obu.start()
		obu.queue("rsu", "a", []byte("a"))
		obu.kill()
		check(t, os.Rename(partition, partition+".away"))
		_, rsu := r.start()
		_, addErr := obu.add("rsu", "b", nil)
		_, listErr := obu.List()
		for _, err := range []error{addErr, listErr, obu.Fault()} {
			if !errors.Is(err, disk.ErrAbsent) {
				t.Errorf("without its storage the outbox said %v", err)
			}
		}
		check(t, os.Rename(partition+".away", partition))
		r.settles()
		rsu.holds(map[string][]byte{"a": []byte("a")})
		check(t, obu.Fault())
	})
}

func TestADamagedFileIsKeptAndNamedAndNeverDelivered(t *testing.T) {
	onRoad(t, "clean", func(t *testing.T, r *road) {
		obu := r.obu.start()
		var damaged []File
		for _, offset := range []int{20, headSize + 5} {
			f := obu.queue("rsu", fmt.Sprint("at", offset), content(100, 1))
			damaged = append(damaged, f)
			path := filepath.Join(obu.box.Dir, f.ID+".file")
			raw := must(os.ReadFile(path))
			raw[offset] ^= 1
			check(t, os.WriteFile(path, raw, 0o600))
		}
		obu.kill()
		_, rsu := r.start()
		obu.delivers(obu.queue("rsu", "sound", nil))
		for _, f := range damaged {
			if got := obu.file(f); got.State != StateBroken || got.Error != errDamaged.Error() || !errors.Is(obu.Fault(), errDamaged) {
				t.Errorf("%s is %+v, and the fault is %v", f.Name, got, obu.Fault())
			}
			must(obu.Cancel(f.ID))
		}
		r.settles()
		rsu.holds(map[string][]byte{"sound": nil})
	})
}
