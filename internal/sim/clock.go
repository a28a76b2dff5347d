package sim

import (
	"sync/atomic"
	"time"
)

// A Clock is one machine's wall clock. The zero value follows time.Now. It is
// safe for concurrent use.
type Clock struct {
	offsetNanos atomic.Int64
}

// Now returns time.Now plus all steps so far. The result has no monotonic
// reading, so a step shows in the difference between two results.
func (c *Clock) Now() time.Time {
	return time.Now().Round(0).Add(time.Duration(c.offsetNanos.Load()))
}

// Step moves the clock by d, backward if d is negative. Timers are unaffected.
func (c *Clock) Step(d time.Duration) {
	c.offsetNanos.Add(int64(d))
}
