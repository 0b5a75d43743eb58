package report

import (
	"html/template"
	"image/color"
	"slices"

	"gonum.org/v1/plot"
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
	shapes  = []draw.GlyphDrawer{
		draw.CircleGlyph{}, draw.BoxGlyph{}, draw.PyramidGlyph{}, draw.RingGlyph{},
		draw.SquareGlyph{}, draw.TriangleGlyph{}, draw.CrossGlyph{},
	}
)

// palette gives each name the next look, and then the same one again.
type palette map[string]look

func (p palette) of(s Series) look {
	if s.Style == Reference {
		return look{color.Black, shapes[0]}
	}
	if _, ok := p[s.Name]; !ok {
		rgb := colours[len(p)%len(colours)]
		p[s.Name] = look{color.RGBA{uint8(rgb >> 16), uint8(rgb >> 8), uint8(rgb), 255}, shapes[len(p)%len(shapes)]}
	}
	return p[s.Name]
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
		swatch, err := render(26, 12, func(c draw.Canvas) {
			for _, part := range e.parts {
				part.Thumbnail(&c)
			}
		})
		if err != nil {
			return f, err
		}
		f.Legend = append(f.Legend, key{template.HTML(swatch), e.name})
	}
	image, err := render(width, height, chart.Draw)
	f.Image = template.HTML(image)
	return f, err
}
