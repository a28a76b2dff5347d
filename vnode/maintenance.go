package vnode

import (
	"context"
	"time"

	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/vnode/internal/feed"
	"github.com/caracal-kv/caracal/vnode/internal/fsm"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

const (
	maintenanceInterval = time.Second

	// sweepRest is the least time between two sweeps of a partition, unless a watcher waits for them.
	sweepRest = 10 * time.Second
	// unfollowAfter is how long a partition keeps a change buffer for nobody.
	unfollowAfter = 2 * time.Minute

	// A partition is measured when its size may be too high by a quarter. A hundredth is enough once
	// its writes have stopped. While its writes prove to be overwrites, it takes a half.
	busyExcessDivisor        = 4
	quietExcessDivisor       = 100
	overwrittenExcessDivisor = 2
)

// maintenance is the background work that a host owes its vnodes. It runs one task at a time, so
// all the tasks together take at most one core. A task that fails is simply due again.
type maintenance struct {
	host  *shared
	index *index
}

// maintain runs a vnode's tasks. It is called only once the vnode has changed, or nextDue says so.
func (m maintenance) maintain(ctx context.Context, v *Vnode) {
	leads := v.leads()
	// A new leader has been a follower until just now, however long ago the last look was.
	hasLed := leads && v.tasks.led
	v.tasks.led = leads
	v.machine.withFeed(func(f *feed.Feed, p *fsm.Partition) { f.Maintain(p, hasLed) })
	if dataPlane := v.machine.dataPlane; dataPlane != nil {
		m.host.dataPlane.Maintain(ctx, dataPlane, v.machine.state().View)
		m.noteShrinkage(v)
		return
	}
	if !leads {
		return
	}
	state := v.machine.state()
	if state.Retired || state.Guard.Frozen() {
		return
	}
	m.sweep(ctx, v, &state)
	m.unwatch(ctx, v, &state.Watch)
	m.collectTombstones(ctx, v, &state.Watch)
	m.measure(ctx, v, state.Size)
}

// reclaimRemoved frees the space of removed records on a full disk. The engine would get round to
// that only under writes, which a full disk refuses.
func (m maintenance) reclaimRemoved(ctx context.Context, v *Vnode) {
	d := v.Descriptor()
	if d.InMemory {
		return
	}
	removed := v.machine.removedRecords.Swap(false)
	if dataPlane := v.machine.dataPlane; dataPlane != nil {
		removed = dataPlane.TakeDeleted()
	}
	if removed {
		reclaim(ctx, m.host, append(records.Spans(d.Range), store.Logs.All()))
	}
}

// noteShrinkage counts as garbage what a replica in the data plane has lost since the last look. Its
// deletes are in no log, so the state machine cannot report them.
func (m maintenance) noteShrinkage(v *Vnode) {
	d, size := v.Descriptor(), v.machine.size()
	if d.Epoch == v.tasks.lastEpoch {
		m.host.garbage.add(d, v.tasks.lastBytes-size.Bytes)
	}
	v.tasks.lastEpoch = d.Epoch
	v.tasks.lastBytes = size.Bytes
}

// sweep removes old deduplication records, and at level 1 expired records.
func (m maintenance) sweep(ctx context.Context, v *Vnode, state *records.State) {
	underWay := len(state.Sweep.Cursor) > 0
	due := state.Sweep.Due != 0 && state.Sweep.Due <= m.host.scheduler.Now().UnixNano()
	rested := time.Now().After(v.tasks.nextSweep)
	if !rested || !underWay && !due {
		return
	}
	v.tasks.nextSweep = pace.RunTask(ctx, func(ctx context.Context) {
		for more := true; more; {
			result := v.do(ctx, op.Op{Kind: op.Sweep, Key: v.Descriptor().Range.Start})
			more = len(result.Resume) > 0
		}
	})
	watcherWaits := state.Watch.Mode == records.Followed && m.host.tables.Table().Level() == level.First
	if !watcherWaits {
		v.tasks.nextSweep = v.tasks.nextSweep.Add(sweepRest)
	}
}

// unwatch has a partition record less once nobody watches it. It first drops the change buffer. It
// stops writing tombstones when no watcher could resume any more.
func (m maintenance) unwatch(ctx context.Context, v *Vnode, watch *records.WatchState) {
	if watch.Mode == records.Unwatched {
		return
	}
	limit := unfollowAfter
	if watch.Mode == records.Resumable {
		limit += m.host.tables.Table().Settings.KeepDeletes
	}
	var idle time.Duration
	v.machine.withFeed(func(f *feed.Feed, _ *fsm.Partition) { idle = f.Idle() })
	if idle > limit {
		pace.RunTask(ctx, func(ctx context.Context) { v.do(ctx, fsm.UnwatchOp(v.Descriptor(), watch)) })
	}
}

// collectTombstones removes the tombstones that are older than the setting watch.keep-deletes.
func (m maintenance) collectTombstones(ctx context.Context, v *Vnode, watch *records.WatchState) {
	if watch.OldestTombstone == 0 || !time.Now().After(v.tasks.nextTombstoneGC) {
		return
	}
	settings := m.host.tables.Table().Settings
	upTo := m.host.scheduler.Now().Add(-settings.KeepDeletes - feed.MaxClockLag(settings))
	// A pass reads all the tombstones, so it waits until it can take about a quarter of them.
	if int64(watch.OldestTombstone) >= upTo.Add(-settings.KeepDeletes/4).UnixNano() {
		return
	}
	d := v.Descriptor()
	v.tasks.nextTombstoneGC = pace.RunTask(ctx, func(ctx context.Context) {
		for from := d.Range.Start; len(from) > 0; {
			from = v.do(ctx, fsm.CollectTombstonesOp(d, from, kv.Version(upTo.UnixNano()))).Resume
		}
	})
}

// measure corrects the estimate of a partition's size, once it may be too far off.
func (m maintenance) measure(ctx context.Context, v *Vnode, size records.Size) {
	divisor := int64(busyExcessDivisor)
	if size.MaxExcess == v.tasks.lastExcess {
		divisor = quietExcessDivisor
	} else if v.tasks.overwritten {
		divisor = overwrittenExcessDivisor
	}
	v.tasks.lastExcess = size.MaxExcess
	due := size.Rough || size.MaxExcess > max(size.Bytes, 0)/divisor
	if !due || !time.Now().After(v.tasks.nextMeasure) {
		return
	}
	v.tasks.nextMeasure = pace.RunTask(ctx, func(ctx context.Context) {
		in := v.Inspect()
		defer in.Close()
		actual, err := v.Measure(ctx, in)
		v.tasks.overwritten = actual < in.estimate.Bytes-in.estimate.MaxExcess*9/10
		if ctx.Err() == nil {
			_ = m.host.fault(err)
		}
	})
}
