package report

import (
	"math"
	"strings"
	"testing"
)

func TestNamesStayTextAndOddPointsAreLeftOut(t *testing.T) {
	const name = "<script>x</script>"
	plots := []Plot{
		{Title: name, X: name, Series: []Series{{Name: name, Points: []Point{Exact(1, 2), Exact(2, math.NaN()), Exact(math.Inf(1), 1)}}}},
		{Title: "empty"},
	}
	table := Table{Caption: name, Head: []string{name}, Rows: [][]string{{name}}}
	var page strings.Builder
	if err := (Report{Title: name, Sections: []Section{{name, name, []Table{table}, plots}}}).WriteHTML(&page); err != nil {
		t.Fatal(err)
	}
	if err := plots[0].WriteSVG(&page); err != nil {
		t.Fatal(err)
	}
	for _, unwanted := range []string{"<script", "NaN", "src=", "<link"} {
		if strings.Contains(page.String(), unwanted) {
			t.Errorf("the page holds %s", unwanted)
		}
	}
	// Two plots, one swatch, and the plot alone.
	if got := strings.Count(page.String(), "<svg"); got != 4 {
		t.Errorf("%d images", got)
	}
}

func TestTicksAreRound(t *testing.T) {
	for want, span := range map[string][2]float64{"0 20 40 60 80 100": {0, 100}, "97.5 98.0 98.5 99.0 99.5 100.0": {97.3, 100}} {
		var labels []string
		for _, tick := range roundTicks(span[0], span[1]) {
			labels = append(labels, tick.Label)
		}
		if got := strings.Join(labels, " "); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
