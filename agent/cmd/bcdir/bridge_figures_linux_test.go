package main

import (
	"cmp"
	"flag"
	"fmt"
	"path/filepath"
	"slices"
	"testing"
	"time"
)

// These tests print figures, and hold them to no limit. lab/bridge.sh runs them.

var (
	bridgeTools = flag.String("bridge", "", "measure on a bridge, with the programs that lab/bridge.sh has built in this `folder`")
	bridgeRuns  = flag.Int("bridge-runs", 3, "runs for each figure on the bridge")
)

const bridgeImage = 4_000_000

func bridgeTool(t *testing.T, name string) string {
	if *bridgeTools == "" {
		t.Skip("run lab/bridge.sh")
	}
	return filepath.Join(*bridgeTools, name)
}

// figure prints the median and the range of several runs.
func figure(t *testing.T, name string, run func(t *testing.T) expense) {
	t.Run(name, func(t *testing.T) {
		var runs []expense
		for i := range *bridgeRuns {
			t.Run(fmt.Sprint(i), func(t *testing.T) { runs = append(runs, run(t)) })
		}
		if len(runs) == 0 {
			return
		}
		spread := func(format string, of func(expense) float64) string {
			slices.SortFunc(runs, func(a, b expense) int { return cmp.Compare(of(a), of(b)) })
			return fmt.Sprintf(format+" ("+format+" to "+format+")", of(runs[len(runs)/2]), of(runs[0]), of(runs[len(runs)-1]))
		}
		fmt.Printf("%-58s sent %s  seconds %s  packets back %s  dropped by the shaper %s\n", t.Name()[len("TestBridge"):],
			spread("%.3f", func(c expense) float64 { return c.sent }), spread("%.2f", func(c expense) float64 { return c.seconds }),
			spread("%.0f", func(c expense) float64 { return c.feedback }), spread("%.0f", func(c expense) float64 { return float64(c.overflow) }))
	})
}

// eachConvoy calls measure for each case, with the function that starts its agents.
func eachConvoy(t *testing.T, measure func(name string, start func(*testing.T) *convoy)) {
	today, release := bridgeTool(t, "bcdir"), bridgeTool(t, "release")
	for _, c := range []struct {
		name           string
		cars           int
		unshaped, deaf bool
		lineup
	}{
		{name: "8", cars: 8},
		{name: "8,unicast", cars: 8, lineup: lineup{unicast: true}},
		{name: "8,unshaped", cars: 8, unshaped: true},
		{name: "8,unshaped,unicast", cars: 8, unshaped: true, lineup: lineup{unicast: true}},
		{name: "8,one-deaf", cars: 8, deaf: true},
		{name: "8,one-old", cars: 8, lineup: lineup{firstProgram: release}},
		{name: "3", cars: 3},
		{name: "1", cars: 1},
		{name: "1,unicast", cars: 1, lineup: lineup{unicast: true}},
	} {
		measure(c.name, func(t *testing.T) *convoy {
			b := newBridge(t, c.cars, !c.unshaped)
			if c.program = today; c.deaf {
				b.drop(b.cars[0], multicastSymbols)
			}
			return newConvoy(b, c.lineup)
		})
	}
}

func TestBridgeUpdate(t *testing.T) {
	eachConvoy(t, func(name string, start func(*testing.T) *convoy) {
		figure(t, name, func(t *testing.T) expense { return start(t).update(bridgeImage) })
	})
}

func TestBridgeTiles(t *testing.T) {
	eachConvoy(t, func(name string, start func(*testing.T) *convoy) {
		t.Run(name, func(t *testing.T) {
			c, count := start(t), 20**bridgeRuns
			onTime, each := c.sendTiles(count, 300*time.Millisecond, 400*time.Millisecond)
			fmt.Printf("%-58s %d of %d on time, %v\n", "Tiles/"+name, onTime, count*len(c.cars), each)
		})
	})
}

func TestBridgeMemory(t *testing.T) {
	today := bridgeTool(t, "bcdir")
	for _, cars := range []int{2, 8, 64} {
		t.Run(fmt.Sprint(cars), func(t *testing.T) {
			c := newConvoy(newBridge(t, cars, true), lineup{program: today})
			spent := c.update(min(20_000_000, 256_000_000/cars)) // all the vehicles share one disk
			fmt.Printf("Memory/%d: the RSU's peak was %s, and a vehicle's %s; %v\n", cars, peakMemory(c.pids[c.rsu]), peakMemory(c.pids[c.vehicles[0]]), spent)
		})
	}
}
