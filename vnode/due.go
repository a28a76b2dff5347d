package vnode

import (
	"github.com/caracal-kv/caracal/vnode/internal/feed"
	"github.com/caracal-kv/caracal/vnode/internal/fsm"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// nextDue returns the earliest time at which maintain may have work on a vnode, unless the vnode or
// the settings change first. Each task of maintain has its condition here too. A time that is too early
// only costs a look, so a task that is due but resting is simply due at once.
func (m maintenance) nextDue(v *Vnode) int64 {
	var buffered bool
	v.machine.withFeed(func(f *feed.Feed, _ *fsm.Partition) { buffered = f.Buffered() })
	if buffered {
		return atOnce
	}
	state := v.machine.state()
	if dataPlane := v.machine.dataPlane; dataPlane != nil {
		return m.host.dataPlane.NextDue(dataPlane, state.View)
	}
	if !v.leads() || state.Retired || state.Guard.Frozen() {
		return never
	}
	return min(sweepDue(&state.Sweep), m.unwatchDue(v, &state.Watch), m.tombstonesDue(&state.Watch), measureDue(state.Size))
}

func sweepDue(sweep *records.SweepState) int64 {
	switch {
	case len(sweep.Cursor) > 0:
		return atOnce
	case sweep.Due != 0:
		return sweep.Due
	default:
		return never
	}
}

func (m maintenance) unwatchDue(v *Vnode, watch *records.WatchState) int64 {
	if watch.Mode == records.Unwatched {
		return never
	}
	left := unfollowAfter
	if watch.Mode == records.Resumable {
		left += m.host.tables.Table().Settings.KeepDeletes
	}
	v.machine.withFeed(func(f *feed.Feed, _ *fsm.Partition) { left -= f.Idle() })
	return m.host.scheduler.Now().Add(left).UnixNano()
}

func (m maintenance) tombstonesDue(watch *records.WatchState) int64 {
	if watch.OldestTombstone == 0 {
		return never
	}
	settings := m.host.tables.Table().Settings
	return int64(watch.OldestTombstone) + int64(settings.KeepDeletes+settings.KeepDeletes/4+feed.MaxClockLag(settings))
}

func measureDue(size records.Size) int64 {
	if size.Rough || size.MaxExcess > max(size.Bytes, 0)/quietExcessDivisor {
		return atOnce
	}
	return never
}
