package report

import (
	"bytes"
	"fmt"
	"image/color"
	"io"
	"math"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"

	"github.com/bcdir/bcdir/lab/internal/stats"
)

// Plot is a figure. Its axes fit the points.
type Plot struct {
	Title, X, Y string
	Series      []Series
	Shape       Shape
	// An axis covers its range too, unless that is zero.
	XRange, YRange [2]float64
}

// Series is a named run of points. Several may share a name, and so a colour
// and a place in the legend.
type Series struct {
	Name   string
	Style  Style
	Points []Point
	// Look, counted from 1, picks a colour and a mark in place of the name's own.
	Look int
}

// Style is how a series is drawn.
type Style int

// The styles.
const (
	Marked    Style = iota // a line, with a mark and an interval at each point
	Line                   // a line alone
	Marks                  // marks and intervals alone
	Reference              // a dashed black line, for a bound
)

// Point is left out if its value is not finite. Its interval is drawn if Low is below High.
type Point struct {
	X float64
	Y stats.Estimate
}

// Exact is a point with no interval.
func Exact(x, y float64) Point { return Point{x, stats.Estimate{Value: y, Low: y, High: y}} }

// WriteSVG writes the plot alone, with its title and legend inside the image.
func (p Plot) WriteSVG(w io.Writer) error {
	chart, legend, err := p.chart(palette{})
	if err != nil {
		return err
	}
	chart.Title.Text, chart.Title.TextStyle.Font.Variant = p.Title, "Sans"
	key := plot.NewLegend()
	key.Top, key.Left, key.TextStyle.Font, key.Padding = true, true, chart.X.Tick.Label.Font, 4
	for _, e := range legend {
		key.Add(e.name, e.parts...)
	}
	const keyWidth = 140
	image, err := render(width+keyWidth, height, func(c draw.Canvas) {
		c.SetColor(color.White)
		c.Fill(c.Path())
		chart.Draw(draw.Crop(c, 0, -keyWidth, 0, 0))
		key.Draw(draw.Crop(c, width+12, 0, 0, -20))
	})
	if err == nil {
		_, err = w.Write(image)
	}
	return err
}

const width, height = 440, 290

// chart returns the axes with every series on them, and the legend's entries.
func (p Plot) chart(looks palette) (*plot.Plot, []entry, error) {
	chart := plot.New()
	chart.X.Label.Text, chart.Y.Label.Text = p.X, p.Y
	for _, axis := range []*plot.Axis{&chart.X, &chart.Y} {
		axis.Label.TextStyle.Font.Variant, axis.Tick.Label.Font.Variant = "Sans", "Sans"
		axis.Label.TextStyle.Font.Size, axis.Label.Padding = 11, 4
		axis.Tick.Marker = plot.TickerFunc(roundTicks)
	}
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = color.Gray{Y: 210}, color.Gray{Y: 210}
	chart.Add(grid)
	var legend []entry
	for _, s := range p.Series {
		parts, err := s.addTo(chart, looks.of(s))
		if err != nil {
			return nil, nil, fmt.Errorf("plotting %s in %q: %w", s.Name, p.Title, err)
		}
		legend = addEntry(legend, s.Name, parts)
	}
	cover(&chart.X, p.XRange)
	cover(&chart.Y, p.YRange)
	return chart, legend, nil
}

// addTo draws the series, and returns the parts that stand for it in a legend.
func (s Series) addTo(chart *plot.Plot, l look) ([]plot.Thumbnailer, error) {
	var points plotter.XYs
	var spans struct {
		plotter.XYs
		plotter.YErrors
	}
	for _, p := range s.Points {
		if !stats.Finite(p.X) || !stats.Finite(p.Y.Value) {
			continue
		}
		points = append(points, plotter.XY{X: p.X, Y: p.Y.Value})
		if p.Y.Low < p.Y.High && stats.Finite(p.Y.High-p.Y.Low) {
			spans.XYs = append(spans.XYs, points[len(points)-1])
			spans.YErrors = append(spans.YErrors, struct{ Low, High float64 }{p.Y.Value - p.Y.Low, p.Y.High - p.Y.Value})
		}
	}
	line, marks, err := plotter.NewLinePoints(points)
	if err != nil || len(points) == 0 {
		return nil, err
	}
	line.Color, line.Width = l.colour, 1.5
	marks.Color, marks.Shape, marks.Radius = l.colour, l.shape, 3
	if s.Style == Reference {
		line.Dashes = []vg.Length{5, 3}
	}
	var parts []plot.Thumbnailer
	if s.Style != Marks {
		chart.Add(line)
		parts = append(parts, line)
	}
	if s.Style == Line || s.Style == Reference {
		return parts, nil
	}
	chart.Add(marks)
	if len(spans.XYs) > 0 {
		bars, err := plotter.NewYErrorBars(spans)
		if err != nil {
			return nil, err
		}
		bars.Color, bars.Width, bars.CapWidth = l.colour, 0.6, 3
		chart.Add(bars)
	}
	return append(parts, marks), nil
}

// roundTicks labels four to ten multiples of 1, 2 or 5 times a power of ten.
func roundTicks(low, high float64) (ticks []plot.Tick) {
	power := math.Floor(math.Log10((high - low) / 4))
	step := math.Pow(10, power)
	for _, factor := range []float64{5, 2} {
		if (high-low)/(step*factor) >= 4 {
			step *= factor
			break
		}
	}
	for i := range 12 {
		if v := (math.Ceil(low/step) + float64(i)) * step; v <= high+step/1e6 {
			ticks = append(ticks, plot.Tick{Value: min(v, high), Label: strconv.FormatFloat(v, 'f', int(max(-power, 0)), 64)})
		}
	}
	return ticks
}

// render returns an svg element, without the XML prologue.
func render(w, h vg.Length, paint func(draw.Canvas)) ([]byte, error) {
	canvas := vgsvg.New(w, h)
	paint(draw.Crop(draw.New(canvas), 2, -4, 2, -4))
	var image bytes.Buffer
	if _, err := canvas.WriteTo(&image); err != nil {
		return nil, err
	}
	_, element, _ := bytes.Cut(image.Bytes(), []byte("<svg"))
	return append([]byte("<svg"), element...), nil
}
