package posterior

import (
	"bytes"
	"os"
	"testing"

	"github.com/bcdir/bcdir/agent/internal/decide/dir"
	"github.com/bcdir/bcdir/agent/internal/decide/policy"
	"github.com/bcdir/bcdir/radio"
	"github.com/bcdir/bcdir/storage"
)

// teach has the default scheme learn from so many parts.
func teach(t *testing.T, p *policy.Policy, parts int) {
	channel, h := dir.Channel{Loss: 0.1, Burst: 2}, new(policy.History)
	for range parts {
		s := policy.Situation{Size: 100_000, MaxSymbolSize: 1400, Losses: dir.Losses{Channel: channel, Recent: channel, Lasting: channel}, Reading: radio.Reading{SINR: 8, HasSINR: true}}
		d := p.Decide(policy.Scheme{Kind: policy.BCDIR}, h, &s)
		if err := p.Learn(h, &d, &policy.Outcome{Size: s.Size, Sent: s.Size, OnTime: true, Tally: dir.Tally{Fates: 90, Lost: 18, Bursts: 4}}); err != nil {
			t.Fatal(err)
		}
	}
}

func rounds(p *policy.Policy) (all [5]uint64) {
	for i, model := range p.Posteriors()[0].Models() {
		all[i] = model.Rounds()
	}
	return all
}

func TestAPosteriorWithoutAForecastGainsOneAndLosesNothing(t *testing.T) {
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS("../../../testdata/state-v1")); err != nil {
		t.Fatal(err)
	}
	store := storage.Open(dir)
	p := must(Load(store))
	teach(t, p, 2)
	if err := Save(store, p); err != nil {
		t.Fatal(err)
	}
	for name, again := range map[string]*policy.Policy{"saved": must(Load(store)), "exported": must(Decode(must(Encode(p))))} {
		if rounds(again) != [5]uint64{5 + 2, 2, 2} || !bytes.Equal(must(Encode(again)), must(Encode(p))) {
			t.Errorf("once %s, it has learned from %v parts", name, rounds(again))
		}
	}
}

func TestTheGoldenRecordOfVersion2(t *testing.T) {
	golden := storage.Record{Version: 2, Payload: must(os.ReadFile("testdata/record-2"))}
	p := must(Fresh())
	if err := Restore(p.Posteriors()[0], golden); err != nil || rounds(p) != [5]uint64{4, 3, 3, 1, 1} {
		t.Fatalf("it has learned from %v parts: %v", rounds(p), err)
	}
	if again := must(Record(p.Posteriors()[0])); again.Version != 2 || !bytes.Equal(again.Payload, golden.Payload) {
		t.Error("it is now written otherwise")
	}
	if !bytes.Equal(must(Encode(p)), must(os.ReadFile("testdata/forecast.json"))) {
		t.Error("it is now exported otherwise")
	}
	for size := 0; size < len(golden.Payload); size += 97 {
		cut := storage.Record{Version: 2, Payload: golden.Payload[:size]}
		if fresh := must(Fresh()); Restore(fresh.Posteriors()[0], cut) == nil || rounds(fresh) != [5]uint64{} {
			t.Fatalf("its first %d bytes were taken", size)
		}
	}
}
