package cli

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/internal/sim"
)

func TestIdleContextCountsOnlyWaitsWithoutProgress(t *testing.T) {
	sim.Bubble(t, func(t *testing.T) {
		ctx := newIdleContext(time.Second)
		defer ctx.end()
		for range 10 {
			time.Sleep(900 * time.Millisecond)
			ctx.pause()
			time.Sleep(time.Hour)
			ctx.renew()
		}
		stalled := time.Now()
		<-ctx.Done()
		if waited := time.Since(stalled); waited != time.Second || !errors.Is(ctx.Err(), context.DeadlineExceeded) {
			t.Errorf("ended after %v with %v", waited, ctx.Err())
		}
	})
}
