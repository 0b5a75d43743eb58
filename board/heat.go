package board

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"time"
)

const (
	heatEvery = 2 * time.Second
	coolingBy = 5 // degrees
)

// watchHeat throttles the node while it is hot. A sensor that fails changes nothing.
func (b *Board) watchHeat(ctx context.Context) {
	c, hot := b.config, false
	for more := c.Temperature != ""; more; more = pause(ctx, heatEvery) {
		celsius, err := readTemperature(c.Temperature)
		if !b.report("temperature sensor "+c.Temperature, err) {
			continue
		}
		switch {
		case !hot && celsius >= float64(c.Hot):
			hot = true
			b.node.Throttle(c.HotDuty)
			b.report("board", fmt.Errorf("it reached %d C, so airtime is capped at %.4g%% until it is down to %d C", c.Hot, 100*c.HotDuty, c.Hot-coolingBy))
		case hot && celsius <= float64(c.Hot-coolingBy):
			hot = false
			b.node.Throttle(0)
			b.report("board", nil)
		}
	}
}

// readTemperature does not use periph's sensor, which takes the unit to be whole
// degrees for ever if its first reading is below 0.1 C.
func readTemperature(path string) (celsius float64, err error) {
	const mend = "name a file such as /sys/class/thermal/thermal_zone0/temp"
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return 0, errors.New("there is no such file; " + mend)
	}
	f, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer f.Close()
	text, err := io.ReadAll(io.LimitReader(f, 32))
	if err != nil {
		return 0, err
	}
	milli, err := strconv.Atoi(strings.TrimSpace(string(text)))
	if err != nil || milli < -100_000 || milli > 250_000 {
		return 0, errors.New("it does not hold a temperature in thousandths of a degree; " + mend)
	}
	return float64(milli) / 1000, nil
}
