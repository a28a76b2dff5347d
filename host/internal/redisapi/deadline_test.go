package redisapi

import (
	"context"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/internal/sim"
)

func TestCallsShareAContextAndEachGetsNearlyItsTimeout(t *testing.T) {
	sim.Bubble(t, func(t *testing.T) {
		var d deadline
		defer d.release()
		contexts := map[context.Context]bool{}
		for call := range 1000 {
			timeout := clusterTimeout
			if call == 500 {
				timeout = rangeTimeout
			}
			ctx := d.within(t.Context(), timeout)
			contexts[ctx] = true
			at, _ := ctx.Deadline()
			if left := time.Until(at); ctx.Err() != nil || left > timeout || left < timeout-deadlineSlack {
				t.Fatalf("call %d has %v of %v, and the error %v", call, left, timeout, ctx.Err())
			}
			time.Sleep(time.Millisecond)
		}
		if len(contexts) > 25 {
			t.Errorf("1,000 calls in a second had %d contexts", len(contexts))
		}
	})
}
