package vnode

import (
	"context"
	"time"

	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut/plan"
)

// A host looks this often, and this long, for what it is asked to confirm.
const (
	confirmPoll = 2 * time.Millisecond
	confirmWait = 500 * time.Millisecond
)

// confirmMerge returns nil once this host has on disk what a merge needs of it.
func confirmMerge(ctx context.Context, host *shared, index *index, c *plan.Confirmation) error {
	ctx, cancel := context.WithTimeout(ctx, confirmWait)
	defer cancel()
	for !readyToMerge(index, c) {
		if !pace.Sleep(ctx, confirmPoll) {
			return kv.ErrUnavailable.Withf("host %d is behind on the partitions to be merged", host.self)
		}
	}
	return host.fault(host.scheduler.EngineOf(&c.Left).Sync())
}

func readyToMerge(index *index, c *plan.Confirmation) bool {
	left, right := index.withLog(c.Left.Log), index.withLog(c.Right.Log)
	if left == nil || right == nil {
		return false
	}
	if left.Descriptor().Epoch < c.Left.Epoch || right.Descriptor().Epoch < c.Right.Epoch {
		return false
	}
	// A merged replica is backfilling if either half was. So halves that are backfilling on
	// different hosts could leave no replica in sync.
	if right.machine.backfilling() {
		return false
	}
	guard := right.Guard()
	return c.FrozenBy == 0 || guard.Frozen() && guard.Plan == c.FrozenBy
}
