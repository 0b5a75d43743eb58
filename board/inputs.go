package board

import (
	"context"
	"time"

	"periph.io/x/conn/v3/gpio"
)

const (
	// edgeWait bounds a wait for an edge, and so the time that Close takes.
	edgeWait = 200 * time.Millisecond
	// A pin may cause saveBurst saves in a row, and then one each saveRefill, so
	// that a loose wire cannot wear the flash out.
	saveBurst  = 8
	saveRefill = 10 * time.Minute
	// bounce is how long after a save further edges count as one.
	bounce = time.Second
)

func (b *Board) watchIgnition(ctx context.Context) { b.saveOnEdge(ctx, b.config.Ignition, false) }
func (b *Board) watchPower(ctx context.Context)    { b.saveOnEdge(ctx, b.config.PowerFail, true) }

// saveOnEdge saves when the pin goes active, or else inactive. It trusts the edge
// and never reads the level, which a short pulse would have left by then.
func (b *Board) saveOnEdge(ctx context.Context, pin Pin, active bool) {
	edge := gpio.FallingEdge
	if active != pin.activeLow {
		edge = gpio.RisingEdge
	}
	for r := b.config.role(pin); pin != (Pin{}); {
		l, err := b.hardware.line(pin)
		if err == nil {
			if err = claimFailed(l.In(gpio.PullNoChange, edge)); b.report(r.part(), err) {
				b.serveEdges(ctx, l, r.name)
			}
			l.Close()
		}
		if b.report(r.part(), err); !pause(ctx, retryEvery) {
			return
		}
	}
}

// serveEdges returns when ctx ends or the line fails. An edge that comes too soon
// is put off, not dropped.
func (b *Board) serveEdges(ctx context.Context, l line, name string) {
	var saved, repaid time.Time // the last save, and when the whole burst is back
	for pending := false; ctx.Err() == nil; {
		began := time.Now()
		if l.WaitForEdge(edgeWait) {
			if pending {
				time.Sleep(time.Millisecond) // a line that oscillates must not take a core
			}
			pending = true
		} else if time.Since(began) < edgeWait/2 {
			return // periph tells a failure from a timeout in no other way
		}
		now := time.Now()
		if !pending || now.Sub(saved) < bounce || repaid.Sub(now) > (saveBurst-1)*saveRefill {
			continue
		}
		err := b.node.Save()
		b.log.Err(err).Str("pin", name).Stringer("took", time.Since(now)).Msg("saving state")
		if repaid.Before(now) {
			repaid = now
		}
		pending, saved, repaid = false, now, repaid.Add(saveRefill)
	}
}
