package crossing

import (
	"bufio"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

const (
	// tick is how often vehicles move and radios report their load.
	tick = 100 * time.Millisecond
	// signalCycle is the period of netgenerate's traffic light, in seconds.
	signalCycle = 90
)

// vehicle is one journey. Ticks count from the start of a run.
type vehicle struct {
	first int
	track []point // one for each tick
}

func (v vehicle) appears() time.Duration { return time.Duration(v.first) * tick }
func (v vehicle) leaves() time.Duration  { return time.Duration(v.first+len(v.track)) * tick }

func (v vehicle) at(ticks int) (point, bool) {
	if ticks < v.first || ticks >= v.first+len(v.track) {
		return point{}, false
	}
	return v.track[ticks-v.first], true
}

// drive runs SUMO. The span that it returns begins once the roads have filled,
// at a point in the light's cycle that depends on the seed.
func drive(density int, seed uint64, span time.Duration) ([]vehicle, error) {
	dir, err := os.MkdirTemp("", "lab-crossing-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	// Steps of the golden ratio spread any run of seeds evenly over the cycle.
	begin := 2*signalCycle + int(math.Mod(float64(seed)*math.Phi, 1)*signalCycle)
	end := begin + int(span/time.Second) + 1
	if err := os.WriteFile(filepath.Join(dir, "routes.xml"), []byte(routes(density, seed, end)), 0o644); err != nil {
		return nil, err
	}
	for _, line := range []string{
		fmt.Sprintf("netgenerate --grid --grid.number 1 --grid.attach-length %d --default.lanenumber 2 --default.speed 16.67 "+
			"--tls.set A0 --no-turnarounds --offset.disable-normalization --xml-validation never -o net.xml", armLength),
		fmt.Sprintf("sumo -n net.xml -r routes.xml --seed %d --step-length %g --end %d --device.fcd.begin %d --fcd-output tracks.xml "+
			"--xml-validation never --xml-validation.net never --xml-validation.routes never --no-step-log", seed, tick.Seconds(), end, begin),
	} {
		words := strings.Fields(line)
		command := exec.Command(words[0], words[1:]...)
		command.Dir = dir
		if err := execute(command); err != nil {
			return nil, err
		}
	}
	file, err := os.Open(filepath.Join(dir, "tracks.xml"))
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return readTracks(bufio.NewReader(file), float64(begin))
}

// routes sends vehicles off at even intervals, each from a random arm to a random other.
func routes(density int, seed uint64, end int) string {
	random := rand.New(rand.NewPCG(seed, uint64(density)))
	arms := []string{"left0", "top0", "right0", "bottom0"}
	var text strings.Builder
	text.WriteString(`<routes><vType id="car" maxSpeed="16.67"/>`)
	headway := 3600 / float64(density)
	for i, at := 0, random.Float64()*headway; at < float64(end); i, at = i+1, at+headway {
		from := random.IntN(4)
		fmt.Fprintf(&text, `<vehicle id="%d" type="car" depart="%.1f" departLane="best" departSpeed="max"><route edges="%sA0 A0%s"/></vehicle>`,
			i, at, arms[from], arms[(from+1+random.IntN(3))%4])
	}
	return text.String() + "</routes>"
}

// readTracks reads SUMO's floating car data, from begin seconds on.
func readTracks(r io.Reader, begin float64) ([]vehicle, error) {
	var export struct {
		Steps []struct {
			Time     float64 `xml:"time,attr"`
			Vehicles []struct {
				ID string  `xml:"id,attr"`
				X  float64 `xml:"x,attr"`
				Y  float64 `xml:"y,attr"`
			} `xml:"vehicle"`
		} `xml:"timestep"`
	}
	if err := xml.NewDecoder(r).Decode(&export); err != nil {
		return nil, fmt.Errorf("reading SUMO's tracks: %w", err)
	}
	var vehicles []vehicle
	numbers := map[string]int{}
	for _, step := range export.Steps {
		ticks := int(math.Round((step.Time - begin) / tick.Seconds()))
		if ticks < 0 {
			continue
		}
		for _, seen := range step.Vehicles {
			if _, ok := numbers[seen.ID]; !ok {
				numbers[seen.ID] = len(vehicles)
				vehicles = append(vehicles, vehicle{first: ticks})
			}
			v := &vehicles[numbers[seen.ID]]
			if v.first+len(v.track) != ticks {
				return nil, errors.New("SUMO took a vehicle out of a jam: lower the density")
			}
			v.track = append(v.track, point{seen.X - armLength, seen.Y - armLength, antennaHeight})
		}
	}
	return vehicles, nil
}
