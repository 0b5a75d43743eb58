package lints

import (
	"bytes"
	"math"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
)

// goldenModel uses numbers that are exact in binary, so every processor agrees.
func goldenModel(tb testing.TB) *Model {
	m := newModel(tb, Config{Features: 3, Discount: 0.5, Ridge: 1, Sigma: 0.2})
	update(tb, m, []float64{1, 2, 0}, 1)
	update(tb, m, []float64{1, -0.5, 4}, 0.25)
	return m
}

func encode(m *Model) []byte {
	b, _ := m.AppendBinary(nil)
	return b
}

func reload(t *testing.T, m *Model) {
	t.Helper()
	loaded := newModel(t, m.config)
	if err := loaded.UnmarshalBinary(encode(m)); err != nil || !reflect.DeepEqual(loaded, m) {
		t.Errorf("the model differs after saving and loading; error %v", err)
	}
}

func TestGoldenState(t *testing.T) {
	golden, err := os.ReadFile("testdata/state-v1.msgp")
	if err != nil {
		t.Fatal(err)
	}
	m := goldenModel(t)
	if got := encode(m); !bytes.Equal(got, golden) {
		t.Errorf("state = %x, want %x", got, golden)
	}
	reload(t, m)
}

func badStates(tb testing.TB) map[string][]byte {
	good := encode(goldenModel(tb))
	spoiled := func(index int, v float64) []byte {
		m := goldenModel(tb)
		m.gram[index] = v
		return encode(m)
	}
	return map[string][]byte{
		"version 2":                        slices.Concat(good[:1], []byte{2}, good[2:]),
		"4 fields":                         slices.Concat([]byte{0x94}, good[1:]),
		"70 features, but the model has 3": encode(newModel(tb, boardSize)),
		"4294967295 elements":              slices.Concat(good[:4], []byte{0xdd, 0xff, 0xff, 0xff, 0xff}),
		"element 1 is NaN":                 spoiled(1, math.NaN()),
		"element 2 is 1e+300":              spoiled(2, 1e300),
		"not positive definite":            spoiled(1, 100),
		"1 bytes follow":                   slices.Concat(good, []byte{0}),
	}
}

func TestBadStateChangesNothing(t *testing.T) {
	m := goldenModel(t)
	for want, state := range badStates(t) {
		if err := m.UnmarshalBinary(state); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error %v, want %q", err, want)
		}
	}
	good := encode(m)
	for n := range good {
		if m.UnmarshalBinary(good[:n]) == nil {
			t.Errorf("accepted the first %d bytes", n)
		}
	}
	if !reflect.DeepEqual(m, goldenModel(t)) {
		t.Error("the model changed")
	}
}

func FuzzUnmarshalBinary(f *testing.F) {
	f.Add(encode(goldenModel(f)))
	for _, state := range badStates(f) {
		f.Add(state[:min(len(state), 200)])
	}
	f.Fuzz(func(t *testing.T, state []byte) {
		m := goldenModel(t)
		if m.UnmarshalBinary(state) != nil && !reflect.DeepEqual(m, goldenModel(t)) {
			t.Fatal("a refused state changed the model")
		}
		_ = m.Update([]float64{1, 2, 3}, 1)
		theta := make([]float64, 3)
		m.Sample(theta, seeded())
		if firstBeyond(theta, math.MaxFloat64) >= 0 {
			t.Fatalf("sample %v", theta)
		}
		reload(t, m)
	})
}
