package board

import (
	"context"
	"time"
)

const (
	healthEvery = 500 * time.Millisecond
	maxBackOff  = 16
)

// runRadio starts the radio, and again whenever it has hung for long enough.
func (b *Board) runRadio(ctx context.Context) {
	c := b.config
	if c.RadioPower == (Pin{}) && c.RadioEnable == (Pin{}) && c.RadioReset == (Pin{}) {
		return
	}
	power, enable, reset := &output{board: b, pin: c.RadioPower}, &output{board: b, pin: c.RadioEnable}, &output{board: b, pin: c.RadioReset}
	defer power.release()
	defer enable.release()
	defer reset.release()
	for patience := c.RadioTimeout; ; patience = min(2*patience, maxBackOff*c.RadioTimeout) {
		reset.set(true)
		enable.set(false)
		power.set(false)
		for _, step := range []*output{power, enable, reset} {
			if step.pin != (Pin{}) {
				pause(ctx, c.RadioStep) // Close hurries the sequence, and never leaves the radio off
				step.set(step != reset)
			}
		}
		for well := time.Now(); time.Since(well) < patience; {
			if !pause(ctx, healthEvery) {
				return
			}
			if !b.node.Health().RadioHung {
				well, patience = time.Now(), c.RadioTimeout
			}
		}
		b.log.Warn().Stringer("after", patience).Msg("resetting the radio, which does not answer")
	}
}

func (b *Board) runLEDs(ctx context.Context) {
	link, fault := output{board: b, pin: b.config.LinkLED}, output{board: b, pin: b.config.FaultLED}
	if link.pin == (Pin{}) && fault.pin == (Pin{}) {
		return
	}
	for more := true; more; more = pause(ctx, healthEvery) {
		health := b.node.Health()
		link.set(health.Linked || !link.on)
		fault.set(health.Faulty)
	}
	for _, led := range []*output{&link, &fault} {
		led.set(false)
		led.release()
	}
}
