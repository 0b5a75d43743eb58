package field

import (
	"maps"
	"math"
	"slices"

	"github.com/bcdir/bcdir/lab/internal/report"
	"github.com/bcdir/bcdir/lab/internal/triallog"
)

const (
	// cellsAcross is how many squares span the track's longer side.
	cellsAcross = 60
	// metresPerDegree is on a sphere, which is right to 0.6%.
	metresPerDegree = 111_195
)

// area is the ground that every map of a study covers, in metres east and north of the first position.
type area struct {
	lat, lon float64
	xs, ys   [2]float64
	side     float64 // of a square
	unplaced int     // messages that have no position
}

func (a area) place(m *triallog.Message) (x, y float64) {
	return math.Remainder(float64(m.Lon)-a.lon, 360) * metresPerDegree * math.Cos(a.lat*math.Pi/180), (float64(m.Lat) - a.lat) * metresPerDegree
}

// area reports false if no message has a position.
func (s *Study) area() (a area, ok bool) {
	for _, t := range s.trials {
		for _, m := range t.Messages {
			if !m.Placed() {
				a.unplaced++
				continue
			} else if !ok {
				a.lat, a.lon, ok = float64(m.Lat), float64(m.Lon), true
			}
			x, y := a.place(m)
			a.xs, a.ys = [2]float64{min(a.xs[0], x), max(a.xs[1], x)}, [2]float64{min(a.ys[0], y), max(a.ys[1], y)}
		}
	}
	a.side = max(math.Ceil(max(a.xs[1]-a.xs[0], a.ys[1]-a.ys[0])/cellsAcross), 1)
	return a, ok
}

// square is the messages that began in one cell of the area, and their mean position.
type square struct {
	centre  report.Point
	members []int
}

// squares sorts messages into cells, and names each by its index.
func (a area) squares(messages []*triallog.Message) (squares []square) {
	cells := map[[2]int][]int{}
	for i, m := range messages {
		if x, y := a.place(m); m.Placed() {
			key := [2]int{int(math.Floor(x / a.side)), int(math.Floor(y / a.side))}
			cells[key] = append(cells[key], i)
		}
	}
	for _, key := range slices.SortedFunc(maps.Keys(cells), func(a, b [2]int) int { return slices.Compare(a[:], b[:]) }) {
		var east, north float64
		for _, i := range cells[key] {
			x, y := a.place(messages[i])
			east, north = east+x, north+y
		}
		n := float64(len(cells[key]))
		squares = append(squares, square{report.Exact(east/n, north/n), cells[key]})
	}
	return squares
}

// plot returns one map, or none if the series have no point.
func (a area) plot(title string, series []report.Series) []report.Plot {
	return drawn(report.Plot{
		Title: title, X: "East, m", Y: "North, m", Shape: report.Map, Series: series,
		XRange: [2]float64{a.xs[0] - 2*a.side, a.xs[1] + 2*a.side}, YRange: [2]float64{a.ys[0] - 2*a.side, a.ys[1] + 2*a.side},
	})
}
