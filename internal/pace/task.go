package pace

import (
	"context"
	"time"
)

const (
	taskTimeout = time.Minute
	// A background task rests for restFactor times as long as it has run.
	restFactor = 10
)

// RunTask runs a background task for at most a minute, and returns the time at which it may
// run again. So a task takes a bounded share of a core, however much work it finds.
func RunTask(ctx context.Context, task func(context.Context)) (rested time.Time) {
	ctx, cancel := context.WithTimeout(ctx, taskTimeout)
	defer cancel()
	start := time.Now()
	task(ctx)
	return time.Now().Add(restFactor * time.Since(start))
}

// Signal leaves a signal in a channel with room for one, unless the channel has one already.
func Signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
