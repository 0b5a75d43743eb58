package ota

import (
	"bytes"
	"encoding/json"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/ota/release"
	"github.com/bcdir/bcdir/storage"
)

func golden[T storedHistory | progress](t *testing.T, dir, name string, record T) {
	fresh := New(Config{Dir: t.TempDir()}, new(agent.Config))
	check(t, saveRecord(fresh, name, record))
	written := must(os.ReadFile(filepath.Join(fresh.config.Dir, name+".0")))
	if stored, err := os.ReadFile(filepath.Join(dir, name+".0")); !bytes.Equal(written, stored) {
		t.Errorf("%s is now written as %q (%v)", name, written, err)
	}
}

func TestStoredFormatsAreFixed(t *testing.T) {
	p := progress{ID: "b2", Superseded: "a1", Done: []byte{5, 1}, Pieces: map[int]uint32{1: 1<<31 | 3}, Reused: true}
	if golden(t, "testdata/v1", progressRecord, p); !reflect.DeepEqual(must(readProgress("testdata/v1")), p) {
		t.Errorf("the progress reads as %+v", must(readProgress("testdata/v1")))
	}
	once := history{
		Installed: 6, Image: "c3", Withdrawn: []string{"d4"}, Rotations: []release.Rotation{{From: public(1), To: public(2)}},
		Outcome: outcome{ID: "b2", Version: 7, Size: 4 << 30, State: stateFailed, Error: "no slot", Starts: 1, Boot: "e5", Before: 6},
	}
	twice := once
	twice.Outcome.Run, twice.Outcome.Retries, twice.Outcome.Again = "f6", 2, true
	for dir, stored := range map[string]storedHistory{"testdata/v1": {once, 0}, "testdata/v1-twice": {twice, 1}} {
		golden(t, dir, historyRecord, stored)
		if got, _, err := readHistory(dir); !reflect.DeepEqual(got, &stored.history) {
			t.Errorf("%s reads as %+v, %v", dir, got, err)
		}
	}
}

func TestMessagesAreFixed(t *testing.T) {
	report := Report{stateFetching, 7, 65536, 100000000, 6, "obu-a", "", ""}
	manual := string(must(os.ReadFile("../../../../docs/formats.md")))
	for _, message := range [][]byte{
		must(json.Marshal(news{Report: report})),
		must(json.Marshal(want{Job: 9, Start: true, ID: "00112233445566778899aabbccddeeff", Spans: []span{{0, 131072}, {262144, 700001}}})),
	} {
		if !strings.Contains(manual, string(message)) {
			t.Errorf("the protocol's page lacks %s", message)
		}
	}
	if got := string(appendHeader(nil, 9, 1<<32-1)); got != "\x00\x00\x00\x00\x00\x00\x00\x09\x00\x00\x00\x00\xff\xff\xff\xff" {
		t.Errorf("a piece starts %q", got)
	}
}

func snapshot(dir string) map[string]string {
	files := map[string]string{}
	_ = filepath.WalkDir(dir, func(path string, _ fs.DirEntry, _ error) error {
		data, _ := os.ReadFile(path)
		files[path] = string(data)
		return nil
	})
	return files
}

func TestWhatANewerReleaseWroteIsLeftAsItIs(t *testing.T) {
	v1, v2 := pack(t, maker, 1, content(1000, 1)), pack(t, maker, 2, content(1000, 2))
	for _, name := range []string{progressRecord, historyRecord, release.ManifestName} {
		synctest.Test(t, func(t *testing.T) {
			r := newRoad(t, 1)
			rsu, obu := r.rsu(v1), r.vehicle(0).start()
			obu.stages(v1)
			if obu.kill(); name == release.ManifestName {
				flipByte(t, filepath.Join(obu.fetchedDir(v1.ID), name), 8)
			} else {
				check(t, storage.Open(obu.config.Dir).Save(name, recordVersion+1, []byte("?")))
			}
			before := snapshot(obu.config.Dir)
			rsu.publish(v2)
			obu.start()
			time.Sleep(10 * time.Second)
			err, s := obu.PublishDir(t.Context(), v2.dir), obu.Status()
			if err == nil || s.State != stateBlocked || !strings.Contains(s.Error, "newer release") || !maps.Equal(before, snapshot(obu.config.Dir)) {
				t.Errorf("%s: %+v, %v", name, s, err)
			}
		})
	}
}

func TestLostFilesCostOnlyWhatWasInThem(t *testing.T) {
	u := pack(t, maker, 1, content(2e5, 1))
	for pattern, refetched := range map[string]bool{"progress.*": false, "*/image.img": true, "*/manifest": true} {
		synctest.Test(t, func(t *testing.T) {
			r := newRoad(t, 1)
			r.rsu(u)
			obu := r.vehicle(0).start()
			obu.stages(u)
			obu.kill()
			for _, path := range must(filepath.Glob(filepath.Join(obu.config.Dir, pattern))) {
				check(t, os.WriteFile(path, make([]byte, 64), 0o600))
			}
			if obu.start().stages(u); r.air() > 2*u.Size != refetched {
				t.Errorf("%s: %d bytes were sent", pattern, r.air())
			}
		})
	}
}

func FuzzMessages(f *testing.F) {
	f.Add([]byte(`{"report":{"state":"\u001b[2J","version":7},"offers":["YmNkaXJvdGE="]}`))
	f.Add([]byte(`{"job":4294967295,"start":true,"id":"x","spans":[[4294967295,2097152],[9223372036854775807,1]]}`))
	f.Add([]byte(strings.Repeat("[", 20000)))
	f.Add(appendHeader(nil, 1, -1))
	f.Fuzz(func(t *testing.T, data []byte) {
		if n, err := parseNews(data); err == nil && (len(n.Offers) > maxOffers || len(n.Report.Error) > maxText || strings.Contains(n.Report.State, "\x1b")) {
			t.Errorf("took %+v", n)
		}
		if w, err := parseWant(data); err == nil {
			for _, s := range w.Spans {
				if s[0]+s[1] <= 0 {
					t.Errorf("took %v", s)
				}
			}
		}
		if _, _, rest, err := parseHeader(data); err == nil && len(rest) == 0 {
			t.Error("took an empty piece")
		}
	})
}

func FuzzProgress(f *testing.F) {
	u := pack(f, maker, 1, content(3e6, 1))
	f.Add([]byte(`{"done":"/w==","pieces":{"-1":1,"0":4294967295,"99":1},"staged":true}`))
	f.Add([]byte(`{"done":"AQ==","pieces":{"1":4294967294},"staged":true}`))
	f.Add([]byte(`{"done":"","staged":true}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		p := progress{ID: u.ID}
		_ = json.Unmarshal(data, &p)
		im := resumeImage(u.dir, u.Manifest, p)
		for i := range im.Fragments {
			if im.needs(i) && len(im.missing(i)) == 0 {
				t.Errorf("fragment %d can never be finished", i)
			}
		}
		if im.bytesDone() > u.Size || im.left < 0 || im.staged && im.left > 0 {
			t.Errorf("%d bytes done, and %d fragments left", im.bytesDone(), im.left)
		}
	})
}

// No history costs a node an update that it has not withdrawn, makes it trust a key, or leads out of its folder.
func FuzzHistory(f *testing.F) {
	u := pack(f, maker, 7, content(1000, 1))
	f.Add(must(storage.Open("testdata/v1").Load(historyRecord, recordVersion)).Payload)
	f.Add([]byte(`{"installed":7,"image":"` + u.ID + `","outcome":{"id":"` + u.ID + `","version":7,"state":"needs_reboot","boot":"x","before":6}}`))
	f.Add([]byte(`{"image":"/../..","outcome":{"id":"` + u.ID + `","version":7,"state":"installing","starts":3},"rotations":[{"from":null,"to":"AA=="}]}`))
	f.Add([]byte(`{"withdrawn":["` + u.ID + `"],"outcome":[]}`))
	f.Fuzz(func(t *testing.T, payload []byte) {
		s := New(Config{Dir: t.TempDir(), Version: 1}, new(agent.Config))
		kept := filepath.Join(s.config.Dir, publishedPrefix+u.ID)
		check(t, os.CopyFS(kept, os.DirFS(u.dir)))
		check(t, os.CopyFS(s.fetchedDir(u.ID), os.DirFS(u.dir)))
		check(t, s.store.Save(historyRecord, recordVersion, payload))
		if err := s.refresh(); err != nil && !errors.Is(err, errHistoryLost) {
			t.Fatal(err)
		}
		must(release.Load(kept))
		if _, err := release.Load(s.fetchedDir(u.ID)); err != nil && !slices.Contains(s.history.Withdrawn, u.ID) {
			t.Error(err)
		}
		if _, err := s.trust().Check(u.Head); err == nil {
			t.Error("a node with no release key trusts one")
		}
		if image := s.fetchedDir(s.history.Image); filepath.Dir(image) != s.config.Dir {
			t.Errorf("to make room, it would delete %s", image)
		}
	})
}
