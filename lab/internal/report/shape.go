package report

import (
	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg/draw"
)

// Shape is how a plot sits on the page.
type Shape int

// The shapes.
const (
	Card  Shape = iota // several side by side
	Strip              // as wide as the page, with its x axis in line with those of other strips
	Map                // a card with one scale on both axes
)

// Wide reports whether the plot takes a row of its own.
func (s Shape) Wide() bool { return s == Strip }

func (s Shape) render(chart *plot.Plot) ([]byte, error) {
	switch s {
	case Strip:
		const margin = 62
		return render(2*width+24, 130, func(c draw.Canvas) {
			chart.Draw(draw.Crop(c, max(margin-chart.DataCanvas(c).Min.X, 0), 0, 0, 0))
		})
	case Map:
		return render(width, height, func(c draw.Canvas) {
			for range 2 { // new ticks can change the room for the data
				size := chart.DataCanvas(c).Size()
				scale := max((chart.X.Max-chart.X.Min)/float64(size.X), (chart.Y.Max-chart.Y.Min)/float64(size.Y))
				spread(&chart.X, scale*float64(size.X))
				spread(&chart.Y, scale*float64(size.Y))
			}
			chart.Draw(c)
		})
	}
	return render(width, height, chart.Draw)
}

func spread(axis *plot.Axis, span float64) {
	middle := (axis.Min + axis.Max) / 2
	axis.Min, axis.Max = middle-span/2, middle+span/2
}

func cover(axis *plot.Axis, span [2]float64) {
	if span != [2]float64{} {
		axis.Min, axis.Max = min(axis.Min, span[0]), max(axis.Max, span[1])
	}
}
