package board

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"periph.io/x/conn/v3/gpio"
)

func TestTheRadioIsStartedInOrderAndResetWhenItHangs(t *testing.T) {
	c := Config{RadioPower: pin("power:0"), RadioEnable: pin("enable:0"), RadioReset: pin("reset:0 active-low")}
	onBench(t, c, func(t *testing.T, b *bench, _ *Board) {
		expect(t, b.after(10*time.Second, nothing), "0s reset Low, 0s enable Low, 0s power Low, 100ms power High, 200ms enable High, 300ms reset High")
		expect(t, b.after(time.Minute, func() { b.health.RadioHung = true }),
			"39.8s reset Low, 39.8s enable Low, 39.8s power Low, 39.9s power High, 40s enable High, 40.1s reset High")
		// The waits are now 1, 2 and 4 minutes, and then 8 each time.
		expect(t, fmt.Sprint(strings.Count(b.after(time.Hour, nothing), "power Low")), "9")
		expect(t, b.after(time.Hour, func() { b.health.RadioHung = false }), "")
	})
}

func TestLEDsFollowHealthAndALineThatWasBusy(t *testing.T) {
	onBench(t, Config{LinkLED: pin("link:0"), FaultLED: pin("fault:0")}, func(t *testing.T, b *bench, board *Board) {
		expect(t, b.after(time.Second, nothing), "0s link High, 0s fault Low, 500ms link Low, 1s link High")
		expect(t, b.after(time.Second, func() { b.health, b.busy = Health{Linked: true, Faulty: true}, true }), "")
		expect(t, fmt.Sprint(board.Faults()), "[fault LED pin fault:0: device or resource busy; see with gpioinfo that nothing else holds it]")
		expect(t, b.after(time.Second, func() { b.busy = false }), "2.5s fault High")
		board.Close()
		expect(t, b.after(0, nothing)+fmt.Sprint(board.Faults()), "3s link Low, 3s fault Low[]")
	})
}

func TestTheRightEdgeSavesAtOnce(t *testing.T) {
	for c, edge := range map[Config]gpio.Edge{
		{PowerFail: pin("a:0")}: gpio.RisingEdge, {PowerFail: pin("a:0 active-low")}: gpio.FallingEdge,
		{Ignition: pin("a:0")}: gpio.FallingEdge, {Ignition: pin("a:0 active-low")}: gpio.RisingEdge,
	} {
		onBench(t, c, func(t *testing.T, b *bench, _ *Board) {
			b.edges <- gpio.RisingEdge + gpio.FallingEdge - edge
			expect(t, b.after(50*time.Millisecond, nothing), "")
			for range 5 {
				b.edges <- edge
			}
			expect(t, b.after(time.Minute, nothing), "50ms save, 1.053s save")
		})
	}
}

func TestALooseWireIsRateLimited(t *testing.T) {
	onBench(t, Config{PowerFail: pin("a:0")}, func(t *testing.T, b *bench, _ *Board) {
		for range 3500 {
			b.edges <- gpio.RisingEdge
			time.Sleep(time.Second)
		}
		expect(t, fmt.Sprint(strings.Count(b.after(0, nothing), "save")), fmt.Sprint(saveBurst+5))
	})
}

func TestHeatThrottlesWithHysteresisAfterAColdStart(t *testing.T) {
	path := filepath.Join(t.TempDir(), "temp")
	onBench(t, Config{Temperature: path}, func(t *testing.T, b *bench, board *Board) {
		for _, step := range []struct {
			text, events string
			faults       int
		}{
			{"-5000", "", 0}, {"45000", "", 0}, {"85000", "6s throttle 0.05", 1}, {"81000", "", 1}, {"junk", "", 2}, {"80000", "12s throttle 0", 0},
		} {
			if err := os.WriteFile(path, []byte(step.text+"\n"), 0o600); err != nil {
				t.Fatal(err)
			}
			if events := b.after(heatEvery, nothing); events != step.events || len(board.Faults()) != step.faults {
				t.Errorf("at %s: %q, faults %v", step.text, events, board.Faults())
			}
		}
	})
}

func TestTheWatchdogIsFedOnlyWhileTheNodeIsAlive(t *testing.T) {
	onBench(t, Config{Watchdog: "dog"}, func(t *testing.T, b *bench, board *Board) {
		expect(t, b.after(5*time.Second, nothing), "0s feed, 2s feed, 4s feed")
		expect(t, b.after(20*time.Second, func() { b.stuck = true }), "")
		expect(t, b.after(2*time.Second, func() { b.stuck = false }), "26s feed")
		board.Close()
		expect(t, b.after(0, nothing), "27s disarm")
	})
}

func TestPinsAndConfigsAreChecked(t *testing.T) {
	for _, text := range []string{"", "gpiochip0:17", "0-0020 expander:a:3 active-low", "led:green:status"} {
		expect(t, pin(text).String(), text)
	}
	for _, text := range []string{"17", "gpiochip0", "gpiochip0:-1", ":3", "gpiochip0:3 low", "led:", "led:../x", " active-low"} {
		if p, err := ParsePin(text); err == nil {
			t.Errorf("%q was read as %v", text, p)
		}
	}
	for c, want := range map[Config]string{
		{Ignition: pin("a:1"), LinkLED: pin("a:1 active-low")}: "a:1 is both the link LED and the ignition pin",
		{PowerFail: pin("led:x")}:                              "the power fail pin must be a GPIO line, and led:x is not",
		{WatchdogTimeout: time.Second}:                         "a watchdog timeout of 1s is outside 2s to 1h",
	} {
		expect(t, fmt.Sprint(c.Check()), want)
	}
}
