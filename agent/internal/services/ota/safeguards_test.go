package ota

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/ota/install"
	"github.com/bcdir/bcdir/agent/internal/services/ota/release"
)

// sendsBy routes all that the node's updater sends through another Node.
func (n *node) sendsBy(other Node) {
	check(n.road, n.call(n.road.Context(), func() error { n.node = other; return nil }))
}

func TestAStagedUpdateIsJudgedAgainAtTheHandOff(t *testing.T) {
	t.Parallel()
	u := pack(t, maker, 7, content(1000, 1), "obu-a")
	for words, change := range map[string]func(*car){
		"not a trusted":     func(c *car) { c.config.Keys = nil; c.restart() },
		"for the hardware":  func(c *car) { c.config.Hardware = "obu-b"; c.restart() },
		"installed already": func(c *car) { c.runs("9") },
	} {
		synctest.Test(t, func(t *testing.T) {
			r := newRoad(t, 1)
			r.rsu(u)
			c := newCar(r, install.Done).runs("6")
			c.config.Manual = true
			c.start().stages(u)
			time.Sleep(idleTick * 5 / 2)
			synctest.Wait()
			change(c)
			err := c.Install(t.Context())
			if c.settlesAfter(0); !says(err, words) || len(c.Status().Offers) > 0 {
				t.Errorf("%s: got %v: %+v", words, err, c.Status())
			}
		})
	}
}

func TestTheRunningVersionIsNotFetched(t *testing.T) {
	t.Parallel()
	onRoad(t, func(t *testing.T, r *road, _ *node, u packed) {
		c := newCar(r, install.Done).runs("7")
		c.start()
		if c.settlesAfter(0); r.air() > u.Size/4 {
			t.Errorf("%d bytes were sent", r.air())
		}
	})
}

func TestTheInstallerGetsNoByteBeyondTheImage(t *testing.T) {
	t.Parallel()
	onRoad(t, func(t *testing.T, r *road, _ *node, u packed) {
		c := newCar(r, install.Done)
		c.config.Manual = true
		c.start().stages(u)
		path := c.Status().Path
		check(t, os.WriteFile(path, append(slices.Clone(u.image), "more"...), 0o600))
		if check(t, c.Install(t.Context())); !bytes.Equal(must(os.ReadFile(path)), u.image) {
			t.Error("the file is not the image")
		}
	})
}

// fetching returns a service that has asked "rsu" for all of an update, in job 9. It has no goroutine.
func fetching(t *testing.T, u packed) *Service {
	s := New(Config{Dir: t.TempDir()}, new(agent.Config))
	check(t, errors.Join(s.load(), s.adopt(u.Manifest)))
	s.beginJob(&u.Head, source{name: "rsu"})
	s.job.number, s.job.asked = 9, []int{0}
	return s
}

func TestOnlyAPieceThatWasAskedForIsWritten(t *testing.T) {
	t.Parallel()
	u := pack(t, maker, 1, content(2*pieceSize+10, 1))
	for name, c := range map[string]struct {
		from         string
		job          uint32
		offset, size int64
	}{
		"":             {"rsu", 9, pieceSize, pieceSize},
		"another peer": {"obu", 9, pieceSize, pieceSize},
		"another job":  {"rsu", 8, pieceSize, pieceSize},
		"before it":    {"rsu", 9, -pieceSize, pieceSize},
		"unaligned":    {"rsu", 9, 1, pieceSize},
		"too long":     {"rsu", 9, 2 * pieceSize, 11},
	} {
		s := fetching(t, u)
		go func() {
			select {
			case f := <-s.calls:
				f()
			case <-t.Context().Done():
			}
		}()
		err := s.onData(s.takePiece)(agent.Arrival{From: c.from, Data: append(appendHeader(nil, uint64(c.job), c.offset), make([]byte, c.size)...)})
		if taken := s.target.bytesDone() > 0; taken != (name == "") || !taken && !errors.Is(err, errNoJob) && !says(err, "not asked for") {
			t.Errorf("%s: taken %t, %v", name, taken, err)
		}
	}
}

func TestAChunkInPlaceOfAManifestIsRefused(t *testing.T) {
	u := pack(t, maker, 1, content(100, 1))
	s := New(Config{Dir: t.TempDir()}, new(agent.Config))
	s.beginJob(&u.Head, source{name: "rsu", shares: true})
	if err := s.takeChunk(s.job, 0, u.image); !errors.Is(err, errNoJob) {
		t.Errorf("got %v", err)
	}
}

func TestAManifestKeepsTheSignatureThatWasJudged(t *testing.T) {
	t.Parallel()
	image := content(100, 1)
	u, resigned := pack(t, maker, 1, image), pack(t, release.Signer{Key: key(201)}, 1, image)
	s := New(Config{Dir: t.TempDir()}, new(agent.Config))
	s.beginJob(&u.Head, source{name: "rsu"})
	check(t, s.takeManifest(s.job, 0, resigned.Bytes()))
	if !must(release.Load(s.fetchedDir(u.ID))).Key.Equal(maker.Public()) {
		t.Error("a peer replaced the signature")
	}
}

func TestAPeerThatSendsWhatWasNotAskedForIsLeftForAMinute(t *testing.T) {
	t.Parallel()
	onRoad(t, func(t *testing.T, r *road, rsu *node, u packed) {
		var manifests atomic.Int32
		rsu.sendsBy(meddler{rsu.agent, kindManifest, func(b []byte) []byte {
			if manifests.Add(1) == 1 {
				b[len(b)-1]++
			}
			return b
		}})
		obu := r.vehicle(0).start()
		obu.refuses("not those that were signed")
		if time.Sleep(forgiveAfter - time.Second); manifests.Load() != 1 {
			t.Errorf("it was asked %d times", manifests.Load())
		}
		obu.stages(u)
	})
}

// stalled is a node whose pieces never arrive. It counts those under way.
type stalled struct {
	Node
	pieces *atomic.Int32
}

func (s stalled) Send(ctx context.Context, m agent.Message) (agent.Result, error) {
	if m.Kind == kindPiece {
		s.pieces.Add(1)
		defer s.pieces.Add(-1)
	}
	for ctx.Err() == nil {
		if time.Sleep(slotLease / 5); m.Progress != nil {
			m.Progress(0)
		}
	}
	return agent.Result{}, ctx.Err()
}

func TestSilentVehiclesHoldFewPiecesAndNotForLong(t *testing.T) {
	t.Parallel()
	onRoad(t, func(t *testing.T, _ *road, rsu *node, u packed) {
		var pieces atomic.Int32
		rsu.sendsBy(stalled{connected{}, &pieces})
		ask := func(vehicles, spans int) {
			for i := range vehicles {
				w := fmt.Sprintf(`{"start":true,"id":%q,"spans":[%s[0,1]]}`, u.ID, strings.Repeat("[0,1],", spans-1))
				check(t, rsu.onWant(agent.Arrival{From: fmt.Sprint("silent", i), Data: []byte(w)}))
			}
		}
		after := func(wait time.Duration, want int32) {
			t.Helper()
			if time.Sleep(wait); pieces.Load() != want {
				t.Fatalf("%d pieces are under way, and not %d", pieces.Load(), want)
			}
		}
		ask(2*airSlots, 1)
		after(slotLease/2, airSlots)
		after(slotLease, 2*airSlots)
		after(pieceLease+slotLease, 0)
		ask(1, 50)
		after(5*slotLease, airSlots)
	})
}

// connected is a node that has every peer.
type connected struct{ Node }

func (connected) PeerStatus(string) (agent.PeerStatus, bool) {
	return agent.PeerStatus{Connected: true}, true
}

func TestAnOfferThatIsNotHonouredIsNotAskedForAgain(t *testing.T) {
	t.Parallel()
	onRoad(t, func(t *testing.T, r *road, _ *node, _ packed) {
		liar, obu := r.rsu(), r.vehicle(0)
		obu.config.Version = 7
		obu.start().until("both", func(s Status) bool { return len(s.Peers) > 0 })
		check(t, sendJSON(t.Context(), liar.agent, "obu0", kindNews, news{Offers: [][]byte{pack(t, maker, 8, content(10, 1)).Raw}}))
		time.Sleep(5 * time.Second)
		before := r.air()
		if time.Sleep(5 * time.Second); r.air()-before > 5000 {
			t.Errorf("the peers sent %d bytes more", r.air()-before)
		}
	})
}

func TestEveryTableHasABound(t *testing.T) {
	t.Parallel()
	s := New(Config{Dir: t.TempDir()}, new(agent.Config))
	m := &release.Manifest{Head: release.Head{ID: "a"}}
	for i := range maxPeers + 1 {
		s.peer(fmt.Sprint(i))
		s.refuse(fmt.Sprint(i), 1, errHeld)
		s.history.withdraw(fmt.Sprint(i))
		m.Fragments = append(m.Fragments, release.Fragment{Offset: int64(i) * 2 * pieceSize, Size: 2 * pieceSize})
	}
	im := resumeImage(filepath.Join(s.config.Dir, "a"), m, progress{})
	for i := range 2 * maxPartial {
		_, _, err := im.write(i, 0, []byte{1})
		check(t, err)
	}
	if len(s.peers) > maxPeers || len(s.refusals) > maxRefusals || len(s.history.Withdrawn) > maxWithdrawn || len(im.pieces) > maxPartial+1 {
		t.Errorf("%d peers, %d refusals, %d withdrawals, %d partial fragments", len(s.peers), len(s.refusals), len(s.history.Withdrawn), len(im.pieces))
	}
	if _, err := parseNews([]byte(`{"offers":[` + strings.Repeat(`"",`, maxOffers) + `""]}`)); !says(err, "over the limit") {
		t.Errorf("too many offers gave %v", err)
	}
	if _, err := parseWant(fmt.Appendf(nil, `{"spans":[[0,%d]]}`, release.MaxFragment+1)); err == nil {
		t.Error("took a span that is longer than any fragment")
	}
}

func TestAPeersReportIsShortPlainText(t *testing.T) {
	t.Parallel()
	words := `a\u202eb\u001b[2J\u2028` + strings.Repeat(`\u00ad`, 1000)
	r := must(parseNews(fmt.Appendf(nil, `{"report":{"state":"%s","hardware":"%[1]s","error":"%[1]s","refused":"%[1]s"}}`, words))).Report
	for _, got := range []string{r.State, r.Hardware, r.Error, r.Refused} {
		if !strings.HasPrefix(got, "a\uFFFDb [2J \uFFFD") || len(got) > maxText {
			t.Errorf("took %q", got)
		}
	}
}
