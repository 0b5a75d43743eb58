package posterior

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/dir"
	"github.com/bcdir/bcdir/agent/internal/decide/policy"
	"github.com/bcdir/bcdir/storage"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// taught has learned that only blocks of 20 symbols arrive.
func taught(t *testing.T) *policy.Policy {
	p := must(Fresh())
	s := policy.Situation{Size: 100_000, MaxSymbolSize: 1400, Path: dir.Path{Interval: time.Millisecond}}
	for range 200 {
		var h policy.History
		d := p.Decide(must(policy.ParseScheme("paper")), &h, &s)
		if err := p.Learn(&h, &d, &policy.Outcome{Size: s.Size, Sent: s.Size, OnTime: true, Nacks: (d.Plan.K - 20) / 2}); err != nil {
			t.Fatal(err)
		}
	}
	return p
}

func TestWhatWasLearnedSurvivesAFileAndAStore(t *testing.T) {
	file := must(Encode(taught(t)))
	utf16 := append([]byte("\xff\xfe"), append(bytes.Join(bytes.Split(file, nil), []byte{0}), 0)...)
	for _, form := range [][]byte{file, append([]byte("\uFEFF"), file...), utf16} {
		store := storage.Open(t.TempDir())
		if err := Save(store, must(Decode(form))); err != nil {
			t.Fatal(err)
		}
		if !bytes.Equal(must(Encode(must(Load(store)))), file) {
			t.Error("the file changed")
		}
	}
	if paper := must(Describe(must(Decode(file)))).Schemes[1]; paper.Rounds != 200 || !strings.HasPrefix(paper.Choices[0].Action, "K=20 ") {
		t.Errorf("%+v", paper)
	}
}

func TestAFileThatDoesNotFitIsRefusedByName(t *testing.T) {
	// The golden file is whole, but its model has one feature.
	golden := strings.Replace(string(must(os.ReadFile("testdata/version-1.json"))), `"policy_version": 1`, fmt.Sprint(`"policy_version": `, policy.Version), 1)
	for want, file := range map[string]string{
		"scheme bcdir does not fit this release: lints: saved state: it has 1 features, but the model has": golden,

		"learned under policy version 9":  strings.Replace(golden, `"policy_version": `, `"policy_version": 9`, 1),
		"file version 2":                  strings.Replace(golden, `"version": 1`, `"version": 2`, 1),
		`scheme "warp"`:                   strings.Replace(golden, `"bcdir",`, `"warp",`, 1),
		"checksum":                        strings.Replace(golden, `"state": "l`, `"state": "m`, 1),
		"damaged":                         golden[:100],
		"is not from bcdir policy export": "{}",
		"over 1 MiB":                      strings.Repeat(" ", MaxSize+1),
	} {
		if _, err := Decode([]byte(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %s, got %v", want, err)
		}
	}
}

// A file that is taken gives sound plans, and is written back with nothing lost.
func FuzzDecode(f *testing.F) {
	fresh := must(Fresh())
	f.Add(must(os.ReadFile("testdata/version-1.json")), []byte{})
	f.Add(must(Encode(fresh)), []byte{})
	f.Add([]byte("\xff\xfe{\x00}\x00"), must(fresh.Posteriors()[0].AppendBinary(nil)))
	f.Fuzz(func(t *testing.T, text, state []byte) {
		// Wrapping a state takes the fuzzer past the checksum.
		wrapped := must(json.Marshal(file{fileFormat, fileVersion, policy.Version, []entry{{Scheme: "bcdir", model: model{digest(state), state}}}}))
		for _, text := range [][]byte{text, wrapped} {
			p, err := Decode(text)
			if err != nil {
				continue
			}
			if written := must(Encode(p)); !bytes.Equal(must(Encode(must(Decode(written)))), written) {
				t.Error("it does not read back")
			}
			s := policy.Situation{Size: 100_000, MaxSymbolSize: 1400, Path: dir.Path{Interval: time.Millisecond}}
			for _, posterior := range p.Posteriors() {
				if d := p.Decide(must(policy.ParseScheme(posterior.Scheme)), new(policy.History), &s); d.Plan.K < 1 {
					t.Errorf("scheme %s plans %+v", posterior.Scheme, d.Plan)
				}
			}
		}
	})
}
