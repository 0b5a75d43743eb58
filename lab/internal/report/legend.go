package report

import (
	"html/template"
	"image/color"
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

type look struct {
	colour color.Color
	shape  draw.GlyphDrawer
}

// The colours are mostly Okabe and Ito's. Shapes differ too, for print and for
// readers who cannot tell two colours apart.
var (
	colours = []uint32{0x0072b2, 0xd55e00, 0x009e73, 0xcc79a7, 0xe69f00, 0x56b4e9, 0x7b3294, 0x8c564b, 0x777777, 0x999933}
	shapes  = []draw.GlyphDrawer{draw.CircleGlyph{}, polygon{4, 45}, polygon{3, 90}, polygon{4, 0}, polygon{3, 270}, polygon{3, 0}, polygon{3, 180}}
)

// polygon is a filled mark, with its first corner at an angle in degrees.
type polygon struct{ corners, angle float64 }

func (g polygon) DrawGlyph(c *draw.Canvas, style draw.GlyphStyle, at vg.Point) {
	corners := make([]vg.Point, int(g.corners))
	for i := range corners {
		sin, cos := math.Sincos((g.angle/180 + 2*float64(i)/g.corners) * math.Pi)
		corners[i] = at.Add(vg.Point{X: vg.Length(cos), Y: vg.Length(sin)}.Scale(1.3 * style.Radius))
	}
	c.FillPolygon(style.Color, corners)
}

// palette gives each name the next look, and then the same one again.
type palette map[string]look

func (p palette) of(s Series) look {
	if s.Style == Reference {
		return look{color.Black, shapes[0]}
	}
	if s.Look > 0 {
		return nthLook(s.Look - 1)
	}
	if _, ok := p[s.Name]; !ok {
		p[s.Name] = nthLook(len(p))
	}
	return p[s.Name]
}

func nthLook(n int) look {
	rgb := colours[n%len(colours)]
	return look{color.RGBA{uint8(rgb >> 16), uint8(rgb >> 8), uint8(rgb), 255}, shapes[n%len(shapes)]}
}

type entry struct {
	name  string
	parts []plot.Thumbnailer
}

func addEntry(legend []entry, name string, parts []plot.Thumbnailer) []entry {
	if i := slices.IndexFunc(legend, func(e entry) bool { return e.name == name }); i >= 0 {
		legend[i].parts = append(legend[i].parts, parts...)
	} else if len(parts) > 0 {
		legend = append(legend, entry{name, parts})
	}
	return legend
}

// figure is a plot as the page shows it. The legend stands below, where it hides no data.
type figure struct {
	Image  template.HTML
	Legend []key
}

type key struct {
	Swatch template.HTML
	Name   string
}

// figure draws a plot. The SVG writer escapes its text.
func (p palette) figure(source Plot) (f figure, err error) {
	chart, legend, err := source.chart(p)
	if err != nil {
		return f, err
	}
	for _, e := range legend {
		swatch, err := render(26, 15, func(c draw.Canvas) {
			for _, part := range e.parts {
				part.Thumbnail(&c)
			}
		})
		if err != nil {
			return f, err
		}
		f.Legend = append(f.Legend, key{template.HTML(swatch), e.name})
	}
	image, err := source.Shape.render(chart)
	f.Image = template.HTML(image)
	return f, err
}
