package ota

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
)

func TestAnUpdateBuildsUpAcrossKillsAndRSUs(t *testing.T) {
	u := pack(t, maker, 1, content(4e6, 1))
	synctest.Test(t, func(t *testing.T) {
		r := newRoad(t, 1)
		first, second, obu := r.rsu(u), r.rsu(), r.vehicle(0).start()
		obu.holds(u.Fragments[0].Size + 4*pieceSize)
		if obu.restart(); obu.Status().BytesDone < u.Fragments[0].Size {
			t.Fatalf("a verified fragment was lost: %+v", obu.Status())
		}
		obu.holds(2.5e6)
		first.kill()
		second.publish(u)
		left := time.Now()
		obu.until("the other RSU", func(s Status) bool { return s.Source == "rsu1" })
		if took := time.Since(left); took > 2*time.Second {
			t.Errorf("it waited %v for an RSU that had gone", took)
		}
		obu.stages(u)
		second.until("the report", func(s Status) bool { return s.Peers[0].State == stateStaged && s.Peers[0].BytesDone == u.Size })
		if r.air() > u.Size*13/10 {
			t.Errorf("%d bytes were sent for %d", r.air(), u.Size)
		}
	})
}

func TestPassesTooShortForAFragmentAddUp(t *testing.T) {
	u := pack(t, maker, 1, content(500e3, 1))
	synctest.Test(t, func(t *testing.T) {
		r := newRoad(t, 1)
		r.rsu(u)
		obu := r.vehicle(0).start()
		passes := 0
		for ; obu.Status().State != stateStaged && passes < 20; passes++ {
			r.link.SetOutage(false)
			time.Sleep(200 * time.Millisecond)
			r.link.SetOutage(true)
			time.Sleep(2 * time.Second)
			obu.kill()
			r.link.SetOutage(false)
			obu.start()
		}
		if obu.stages(u); len(u.Fragments) != 1 || passes < 3 || passes == 20 {
			t.Errorf("%d fragments took %d passes", len(u.Fragments), passes)
		}
	})
}

func TestFragmentsThatTheUnitHoldsAreNotFetchedAgain(t *testing.T) {
	old := content(3e6, 2)
	v1 := pack(t, maker, 1, old)
	v2 := pack(t, maker, 2, slices.Concat([]byte("every later byte moves"), old, make([]byte, 12<<20)))
	synctest.Test(t, func(t *testing.T) {
		r := newRoad(t, 1)
		rsu, obu := r.rsu(v1), r.vehicle(0).start()
		obu.stages(v1)
		obu.config.Version = 1 // the program that embeds the agent has installed it
		obu.restart()
		obu.reaches(stateInstalled, 1)
		before, known, novel := r.air(), map[[32]byte]bool{}, int64(0)
		for i, f := range slices.Concat(v1.Fragments, v2.Fragments) {
			if !known[f.SHA256] && i >= len(v1.Fragments) {
				novel += f.Size
			}
			known[f.SHA256] = true
		}
		rsu.publish(v2)
		if obu.stages(v2); r.air()-before > novel*11/10 || novel > v2.Size/2 {
			t.Errorf("%d bytes were sent, and %d of %d were new", r.air()-before, novel, v2.Size)
		}
	})
}

func TestANewerUpdateTakesOverFromAPartialOne(t *testing.T) {
	image := content(2.5e6, 1)
	v1, v2 := pack(t, maker, 1, image), pack(t, maker, 2, append(image[:len(image):len(image)], 1))
	synctest.Test(t, func(t *testing.T) {
		r := newRoad(t, 1)
		rsu, obu := r.rsu(v1), r.vehicle(0).start()
		obu.holds(v1.Fragments[0].Size + 4*pieceSize)
		rsu.publish(v2)
		obu.stages(v2)
		if folders := must(filepath.Glob(obu.fetchedDir("") + "*")); len(folders) != 1 || r.air() > v2.Size+v1.Fragments[0].Size {
			t.Errorf("%d bytes were sent, and there are %v", r.air(), folders)
		}
	})
}

func TestAFetchedUpdateIsPassedOn(t *testing.T) {
	u := pack(t, maker, 1, content(1e5, 1))
	synctest.Test(t, func(t *testing.T) {
		r := newRoad(t, 1)
		r.rsu(u)
		cutOff := &node{road: r, config: r.vehicle(0).config, seed: 101}
		cutOff.start()
		r.rsus = append(r.rsus, agent.Peer{Name: "cut-off", Key: public(101), Address: cutOff.conn.LocalAddr().String()})
		r.vehicle(0).start()
		cutOff.stages(u)
	})
}

func TestWorkResumesWhenSpaceReturns(t *testing.T) {
	u, tooLarge, smaller := pack(t, maker, 1, content(1e5, 1)), pack(t, maker, 2, content(1e6, 2)), pack(t, maker, 3, content(1e4, 3))
	synctest.Test(t, func(t *testing.T) {
		r := newRoad(t, 1)
		var free atomic.Int64
		rsu, obu := r.rsu(u), r.vehicle(0)
		obu.adjust = func(s *Service, _ *agent.Config) {
			s.freeSpace = func(string) (int64, bool) { return free.Load(), true }
		}
		obu.start()
		time.Sleep(time.Minute)
		if s := rsu.Status().Peers[0]; s.State != stateNoSpace || !strings.Contains(s.Error, "needs 4.3 MB free") || s.BytesDone != 0 {
			t.Fatalf("%+v", s)
		}
		free.Store(u.Size + headroom)
		obu.stages(u)

		rsu.publish(tooLarge)
		obu.reaches(stateNoSpace, 2)
		rsu.publish(smaller)
		obu.stages(smaller)
	})
}

func TestAnEarlierImageGivesWayToTheNext(t *testing.T) {
	v1, v2 := pack(t, maker, 1, content(2e5, 1)), pack(t, maker, 2, content(2e5, 2))
	synctest.Test(t, func(t *testing.T) {
		r := newRoad(t, 1)
		rsu, obu := r.rsu(v1), r.vehicle(0)
		obu.adjust = func(s *Service, _ *agent.Config) {
			s.freeSpace = func(string) (int64, bool) { return headroom + 3e5 - s.spaceOf(v1.ID) - s.spaceOf(v2.ID), true }
		}
		obu.start().stages(v1)
		obu.config.Version = 1
		obu.restart()
		rsu.publish(v2)
		obu.stages(v2)
	})
}

func TestAFolderThatMountsLateIsUsed(t *testing.T) {
	u := pack(t, maker, 1, content(1e5, 1))
	synctest.Test(t, func(t *testing.T) {
		r := newRoad(t, 1)
		r.rsu(u)
		obu := r.vehicle(0)
		obu.config.Dir = filepath.Join(obu.config.Dir, "below")
		obu.start().reaches(stateBlocked, 0)
		check(t, os.Mkdir(filepath.Dir(obu.config.Dir), 0o700))
		obu.stages(u)
	})
}

func TestAWithdrawnUpdateIsLeftAloneUntilItReturns(t *testing.T) {
	u := pack(t, maker, 1, content(1e6, 1))
	synctest.Test(t, func(t *testing.T) {
		r := newRoad(t, 1)
		rsu, obu := r.rsu(u), r.vehicle(0).start()
		obu.holds(2 * pieceSize)
		must(rsu.Withdraw(t.Context(), "1"))
		time.Sleep(10 * time.Second)
		asked := obu.agent.Status().Peers[0].Delivered
		time.Sleep(time.Minute)
		if s := obu.Status(); obu.agent.Status().Peers[0].Delivered != asked || s.BytesDone < 2*pieceSize || s.Source != "" || len(rsu.Status().Offers) > 0 {
			t.Fatalf("%+v", s)
		}
		rsu.publish(u)
		obu.stages(u)

		must(obu.Withdraw(t.Context(), u.ID))
		obu.restart()
		if s := obu.refuses("withdrawn"); s.State != stateIdle {
			t.Fatalf("%+v", s)
		}
	})
}

func TestDeadlineTrafficGoesAheadOfAnUpdate(t *testing.T) {
	u := pack(t, maker, 1, content(3e6, 1))
	synctest.Test(t, func(t *testing.T) {
		r := newRoad(t, 1)
		rsu, obu := r.rsu(u), r.vehicle(0).start()
		obu.holds(3e5)
		var delays []time.Duration
		for range 5 {
			m := agent.Message{To: "obu0", Name: "tile", Body: bytes.NewReader(content(1e5, 2)), Deadline: 300 * time.Millisecond}
			delays = append(delays, must(rsu.agent.Send(t.Context(), m)).Delay)
			time.Sleep(100 * time.Millisecond)
		}
		// It takes 95 ms alone, and would take 180 ms with half the link.
		if slices.Sort(delays); delays[2] > 120*time.Millisecond || obu.Status().State != stateFetching {
			t.Errorf("%v, while %s", delays, obu.Status().State)
		}
	})
}
