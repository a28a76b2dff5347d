package sim

import (
	"testing"
	"time"
)

func TestClockSteps(t *testing.T) {
	Bubble(t, func(t *testing.T) {
		var clock Clock
		start := time.Now()
		wantEqual(t, clock.Now().Sub(start), 0)
		clock.Step(time.Minute)
		clock.Step(-time.Hour)
		time.Sleep(time.Second)
		wantEqual(t, clock.Now().Sub(start), time.Minute-time.Hour+time.Second)
	})
}

// This runs outside a bubble, where time.Now has a monotonic reading to lose.
func TestClockHasNoMonotonicReading(t *testing.T) {
	now := new(Clock).Now()
	wantEqual(t, now, now.Round(0))
}
