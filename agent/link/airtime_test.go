package link

import (
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/radio"
)

type askedRadio struct{ times atomic.Int32 }

func (r *askedRadio) Read(net.Addr) radio.Reading {
	r.times.Add(1)
	return radio.Reading{}
}

func TestTheDriverIsReadForAsLongAsALimitIsInForce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var driver askedRadio
		l := &limiter{rate: 12e6, radio: &driver}
		defer l.close()
		for i := range 2000 {
			duty := float64(i % 2)
			l.set(duty)
			synctest.Wait()
			before := driver.times.Load()
			if time.Sleep(120 * time.Millisecond); driver.times.Load() > before != (duty > 0) {
				t.Fatalf("with a duty cycle of %v, the driver was read %d times", duty, driver.times.Load()-before)
			}
		}
	})
}
