package stats

import (
	"encoding/json"
	"math"
	"testing"
)

func TestEstimates(t *testing.T) {
	var hundred []float64
	for i := range 100 {
		hundred = append(hundred, float64(100-i))
	}
	for want, got := range map[string]Estimate{
		"0.800 (0.490–0.943)":    Share(8, 10),
		"1.000 (0.963–1.000)":    Share(100, 100),
		"3.000 (1.037–4.963)":    Mean([]float64{1, 2, 3, 4, 5}),
		"2.000 (2.000–2.000)":    Ratio([]float64{2, 4, 0}, []float64{1, 2, 0}),
		"7.000 (?–?)":            Mean([]float64{7}),
		"50.000 (40.000–60.000)": Quantile(hundred, 0.5),
		"–":                      Quantile([]float64{1, math.Inf(1), math.Inf(1)}, 0.5),
	} {
		if got.Text(3) != want {
			t.Errorf("got %s, want %s", got.Text(3), want)
		}
	}
}

func TestTheUnknownIsNullInJSON(t *testing.T) {
	for _, e := range []Estimate{Share(0, 0), Mean(nil), Quantile(nil, 0.5), Ratio([]float64{1}, []float64{0})} {
		if text, err := json.Marshal(e); string(text) != `{"value":null,"low":null,"high":null}` {
			t.Errorf("got %s, %v", text, err)
		}
	}
	var e Estimate
	if err := json.Unmarshal([]byte(`{"value":2,"low":1,"high":null}`), &e); err != nil || e.Text(0) != "2 (1–?)" {
		t.Errorf("got %v, %v", e, err)
	}
}
