package ota

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/ota/release"
)

// throttle keeps a fetch from ending while the test looks at it.
func throttle(rsu *node) { rsu.agent.Throttle(0.02) }

func TestBadOffersAreRefusedWithAReasonAndWhatWasFetchedStays(t *testing.T) {
	good, small := pack(t, maker, 5, content(1e6, 1)), content(100, 2)
	altered, newer := slices.Clone(good.Raw), slices.Clone(good.Raw)
	altered[17]++ // the version
	newer[9]++    // the format
	offers := map[string][]byte{
		"altered or forged":             altered,
		"newer release of bcdir":        newer,
		"cut short":                     good.Raw[:100],
		"not a trusted release key":     pack(t, release.Signer{Key: key(201)}, 9, small).Raw,
		"older than the installed":      pack(t, maker, 1, small).Raw,
		"older than version 5":          pack(t, maker, 4, small).Raw,
		"another update with that":      pack(t, maker, 5, small).Raw,
		"for the hardware obu-b or rsu": pack(t, maker, 9, small, "obu-b", "rsu").Raw,
	}
	synctest.Test(t, func(t *testing.T) {
		r := newRoad(t, 1)
		rsu, liar, obu := r.rsu(good), r.rsu(), r.vehicle(0)
		obu.config.Version = 2
		held := obu.start().holds(3 * pieceSize).BytesDone
		throttle(rsu)
		for words, raw := range offers {
			check(t, sendJSON(t.Context(), liar.agent, "obu0", kindNews, news{Offers: [][]byte{raw}}))
			if s := obu.refuses(words); s.Version != 5 || s.State != stateFetching || s.BytesDone < held {
				t.Errorf("%s: %+v", words, s)
			}
		}
		rsu.until("the refusal", func(s Status) bool { return strings.Contains(s.Peers[0].Refused, "from rsu1") })
		rsu.agent.Throttle(0)
		obu.stages(good)
	})
}

func TestACorruptFragmentIsRefusedAndTheRestKept(t *testing.T) {
	u := pack(t, maker, 1, content(2.5e6, 1))
	synctest.Test(t, func(t *testing.T) {
		r := newRoad(t, 1)
		rotten, sound := r.rsu(u), r.rsu()
		spoil := func(b []byte) []byte {
			if _, offset, data, _ := parseHeader(b); offset == 0 {
				data[7]++
			}
			return b
		}
		rotten.sendsBy(meddler{rotten.agent, kindPiece, spoil})
		obu := r.vehicle(0).start()
		obu.refuses("fragment 0 is corrupt")
		time.Sleep(30 * time.Second)
		if s := obu.Status(); s.BytesDone != u.Size-u.Fragments[0].Size || s.Path != "" || r.air() > u.Size*11/10 {
			t.Fatalf("%+v, after %d bytes", s, r.air())
		}
		sound.publish(u)
		obu.stages(u)
	})
}

// meddler is a node that changes each object of one kind before it is sent.
type meddler struct {
	Node
	kind   uint8
	change func([]byte) []byte
}

func (m meddler) Send(ctx context.Context, message agent.Message) (agent.Result, error) {
	if message.Kind == m.kind {
		data := make([]byte, message.Body.Size())
		_, _ = message.Body.ReadAt(data, 0)
		message.Body = bytes.NewReader(m.change(data))
	}
	return m.Node.Send(ctx, message)
}

func TestDataThatWasNotAskedForIsRefused(t *testing.T) {
	u, other := pack(t, maker, 1, content(1e5, 1)), pack(t, maker, 2, content(100, 1))
	for name, c := range map[string]struct {
		meddler
		want string
	}{
		"endless piece":    {meddler{nil, kindPiece, func(b []byte) []byte { return append(b, make([]byte, 1e5)...) }}, "not asked for"},
		"beyond the end":   {meddler{nil, kindPiece, func(b []byte) []byte { b[11]++; return b }}, "not asked for"},
		"before the start": {meddler{nil, kindPiece, func(b []byte) []byte { b[8] = 0x80; return b }}, "not asked for"},
		"empty piece":      {meddler{nil, kindPiece, func([]byte) []byte { return nil }}, "cut short"},
		"endless manifest": {meddler{nil, kindManifest, func(b []byte) []byte { return append(b, make([]byte, 1e5)...) }}, "not those that were signed"},
		"altered table":    {meddler{nil, kindManifest, func(b []byte) []byte { b[len(b)-1]++; return b }}, "not those that were signed"},
		"other manifest":   {meddler{nil, kindManifest, func(b []byte) []byte { return append(b[:pieceHeader], other.Bytes()...) }}, "not asked for"},
		"endless news":     {meddler{nil, kindNews, func([]byte) []byte { return make([]byte, 1e5) }}, "over the limit"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newRoad(t, 1)
				rsu := r.rsu(u)
				rsu.sendsBy(meddler{rsu.agent, c.kind, c.change})
				obu := r.vehicle(0).start()
				obu.refuses(c.want)
				if time.Sleep(time.Second); obu.Status().BytesDone != 0 || obu.spaceOf(u.ID) > 4096 {
					t.Errorf("%+v", obu.Status())
				}
			})
		})
	}
}

func TestAnRSUServesOnlyWhatIsInAnImage(t *testing.T) {
	u := pack(t, maker, 1, content(1000, 1))
	synctest.Test(t, func(t *testing.T) {
		r := newRoad(t, 1)
		r.rsu(u)
		obu := r.vehicle(0).start()
		obu.stages(u)
		for words, w := range map[string]want{
			"not offered":    {Start: true, ID: "../" + u.ID},
			"only 1000":      {Start: true, ID: u.ID, Spans: []span{{999, 2}}},
			"cannot be part": {Start: true, ID: u.ID, Spans: []span{{1<<63 - 1, 1}}},
			"fewer than":     {Start: true, ID: u.ID, Spans: slices.Repeat([]span{{0, 1}}, maxSpans)},
			"job is over":    {Job: 77, Spans: []span{{0, 1}}},
		} {
			if err := sendJSON(t.Context(), obu.agent, "rsu0", kindWant, w); err == nil || !strings.Contains(err.Error(), words) {
				t.Errorf("%s: got %v", words, err)
			}
		}
	})
}

func TestAReplacedKeyStaysReplaced(t *testing.T) {
	third := maker.Rotate(key(201)).Rotate(key(202))
	stolen, rotated := pack(t, maker, 1000, content(1e6, 1)), pack(t, third, 2, content(1e5, 2))
	synctest.Test(t, func(t *testing.T) {
		r := newRoad(t, 1)
		rsu, obu := r.rsu(stolen), r.vehicle(0).start()
		obu.holds(pieceSize)
		rsu.publish(rotated)
		obu.stages(rotated)
		must(rsu.Withdraw(t.Context(), "2"))
		obu.restart()
		obu.refuses("has been replaced")
		obu.stages(rotated)
	})
}

func TestTheKeyFileIsFollowedAndProgressOutlivesANewSignature(t *testing.T) {
	image, next := content(1e6, 1), release.Signer{Key: key(201)}
	u, signedAgain := pack(t, maker, 1, image), pack(t, next, 1, image)
	synctest.Test(t, func(t *testing.T) {
		r := newRoad(t, 1)
		rsu, obu := r.rsu(u), r.vehicle(0)
		obu.config.Keys, obu.config.KeyFile = nil, filepath.Join(t.TempDir(), "keys")
		set := func(key ed25519.PublicKey, trusted bool) { must(release.SetTrusted(obu.config.KeyFile, key, trusted)) }
		obu.start().refuses("not a trusted")
		set(maker.Public(), true)
		if s := obu.holds(5 * pieceSize); len(s.Refusals) > 0 {
			t.Errorf("%+v", s)
		}
		throttle(rsu)
		set(maker.Public(), false)
		held := obu.reaches(stateBlocked, 1).BytesDone
		set(next.Public(), true)
		rsu.publish(signedAgain)
		if s := obu.reaches(stateFetching, 1); s.BytesDone < held {
			t.Errorf("%+v", s)
		}
		rsu.agent.Throttle(0)
		obu.stages(signedAgain)
		obu.restart()
		obu.stages(signedAgain)
	})
}

func TestANewlyTrustedKeyCountsAtOnce(t *testing.T) {
	u := pack(t, maker, 1, content(1000, 1))
	synctest.Test(t, func(t *testing.T) {
		r := newRoad(t, 1)
		rsu, obu := r.rsu(), r.vehicle(0)
		obu.config.Keys, obu.config.KeyFile = nil, filepath.Join(t.TempDir(), "keys")
		obu.start()
		time.Sleep(idleTick / 4)
		must(release.SetTrusted(obu.config.KeyFile, maker.Public(), true))
		rsu.publish(u)
		if s := obu.until("a verdict", func(s Status) bool { return s.Version == 1 || len(s.Refusals) > 0 }); len(s.Refusals) > 0 {
			t.Errorf("%+v", s.Refusals)
		}
	})
}

func TestPublishChecksTheImageAndLastsThroughARestart(t *testing.T) {
	u := pack(t, maker, 1, content(1000, 1))
	synctest.Test(t, func(t *testing.T) {
		rsu := newRoad(t, 1).rsu(u)
		for _, image := range [][]byte{nil, u.image[1:], content(1000, 2), append(u.image[:1000:1000], 0)} {
			if _, err := rsu.Publish(t.Context(), u.Manifest, bytes.NewReader(image)); err == nil || !strings.Contains(err.Error(), "pack it again") {
				t.Errorf("%d bytes: %v", len(image), err)
			}
		}
		rsu.restart()
		kept, _ := os.ReadFile(filepath.Join(rsu.config.Dir, publishedPrefix+u.ID, u.ImageName()))
		if len(rsu.Status().Offers) != 1 || !bytes.Equal(kept, u.image) {
			t.Errorf("%+v", rsu.Status())
		}
		for version := range uint64(maxPublished - 1) {
			rsu.publish(pack(t, maker, version+1, u.image[:1]))
		}
		if err := rsu.PublishDir(t.Context(), pack(t, maker, 99, u.image).dir); err == nil || !strings.Contains(err.Error(), "withdraw one") {
			t.Error(err)
		}
		if _, err := rsu.Withdraw(t.Context(), "1"); err == nil || !strings.Contains(err.Error(), u.ID) {
			t.Error(err)
		}
	})
}
