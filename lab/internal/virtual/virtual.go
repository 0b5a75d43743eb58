// Package virtual lets an ordinary program run code in the virtual time of
// testing/synctest, whose clock moves only when every goroutine is waiting.
package virtual

import (
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// Run calls f in a bubble of its own. Every goroutine that f starts must end.
// Bubbles may run side by side, but not one inside another.
func Run(f func()) {
	// synctest wants a T only to report failures to, and f cannot reach it.
	synctest.Test(new(testing.T), func(*testing.T) { f() })
}

// RunResident calls f in the one bubble that lasts as long as the process. It
// is for a library whose package-level goroutines never end. Calls take turns.
func RunResident(f func()) {
	done := make(chan struct{})
	resident() <- func() {
		defer close(done)
		f()
	}
	<-done
}

var resident = sync.OnceValue(func() chan<- func() {
	jobs := make(chan func()) // made outside the bubble, so waiting on it stops the clock
	now := time.Now().Round(0)
	go Run(func() {
		time.Sleep(time.Until(now)) // so that times noted at start-up lie in the past
		for job := range jobs {
			job()
		}
	})
	return jobs
})
