package store

import (
	"fmt"
	"sync/atomic"

	"github.com/caracal-kv/caracal/internal/store/enginefs"
)

// fatal is what the engine's logger panics with when Pebble cannot go on.
type fatal struct{ error }

// write runs a commit or a sync. After one has failed none is tried again: what
// a failed sync has left on the disk cannot be known.
func (e *pebbleEngine) write(kind *enginefs.Progress, work func() error) (err error) {
	if failure := e.files.Failure(); failure != nil {
		return failure
	}
	kind.Begin()
	defer func() {
		kind.End()
		switch cause := recover().(type) {
		case nil:
		case fatal:
			err = cause.error
		default:
			panic(cause)
		}
		if err != nil {
			e.files.Fail(fmt.Errorf("the storage engine failed: %w", err))
		}
		// Pebble is not told of a failed write, and so has reported success.
		err = e.files.Failure()
	}()
	return work()
}

func (e *pebbleEngine) syncsBegun() uint64 { return e.syncs.Begun() }

// background is what Pebble has said of its flushes and compactions.
type background struct {
	// holdingCommits is set during a write stall, in which Pebble holds commits back until
	// flushes and compactions have caught up.
	holdingCommits atomic.Bool
	failures       atomic.Uint64
}

func (e *pebbleEngine) mark() Mark {
	return Mark{
		commits:            e.commits.Mark(),
		syncs:              e.syncs.Mark(),
		fileWrites:         e.files.Writes.Mark(),
		backgroundFailures: e.background.failures.Load(),
	}
}

func (e *pebbleEngine) stuckSince(m Mark) bool {
	waiting := e.commits.StuckSince(m.commits) || e.syncs.StuckSince(m.syncs)
	if !waiting || !e.background.holdingCommits.Load() {
		return waiting
	}
	// A write stall ends by itself, unless the work that it waits for is stuck or failing.
	return e.files.Writes.StuckSince(m.fileWrites) || e.background.failures.Load() != m.backgroundFailures
}
